namespace PmcNet;

/// <summary>Shell patterns (<c>*</c>, <c>?</c>, <c>[0-3]</c>, <c>[!0]</c>), compared as <see cref="Spelling"/> compares.</summary>
internal static class Glob
{
    public static bool IsPattern(string text) => text.AsSpan().ContainsAny('*', '?', '[');

    public static bool Matches(string pattern, string name)
    {
        // Matching backtracks only to the last star, so the time is at worst the product of the two lengths.
        int p = 0, n = 0, star = -1, resume = 0;
        while (n < name.Length)
        {
            if (p < pattern.Length && pattern[p] == '*')
                (star, resume) = (++p, n);
            else if (p < pattern.Length && MatchOne(pattern.AsSpan(p), name[n]) is > 0 and int used)
                (p, n) = (p + used, n + 1);
            else if (star >= 0)
                (p, n) = (star, ++resume);
            else
                return false;
        }

        return !pattern.AsSpan(p).ContainsAnyExcept('*');
    }

    /// <summary>The length of the pattern element that matches the character, or 0 if it does not match.</summary>
    private static int MatchOne(ReadOnlySpan<char> pattern, char c)
    {
        c = Spelling.Fold(c);
        int close = pattern[0] == '[' ? pattern.IndexOf(']') : -1;
        if (close < 2)
            return pattern[0] == '?' || Spelling.Fold(pattern[0]) == c ? 1 : 0;

        bool negated = pattern[1] == '!', found = false;
        for (int i = negated ? 2 : 1; i < close; i++)
        {
            char first = pattern[i], last = i + 2 < close && pattern[i + 1] == '-' ? pattern[i += 2] : first;
            found |= Spelling.Fold(first) <= c && c <= Spelling.Fold(last);
        }

        return found != negated ? close + 1 : 0;
    }
}
