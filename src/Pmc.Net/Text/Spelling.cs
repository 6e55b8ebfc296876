namespace PmcNet;

/// <summary>Compares names as people type them: in any letter case, and with <c>-</c> and <c>_</c> alike.</summary>
internal sealed class Spelling : IEqualityComparer<string>
{
    private const int MostSuggestions = 3, LongestCompared = 128;

    public static Spelling Comparer { get; } = new();

    public static bool Same(ReadOnlySpan<char> a, ReadOnlySpan<char> b)
    {
        if (a.Length != b.Length)
            return false;
        for (int i = 0; i < a.Length; i++)
        {
            if (Fold(a[i]) != Fold(b[i]))
                return false;
        }

        return true;
    }

    /// <summary>Finds the exact name, or else the only one that matches loosely.</summary>
    public static string? Find(string[] names, string typed)
    {
        string? alike = null;
        int count = 0;
        foreach (string name in names)
        {
            if (name == typed)
                return name;
            if (Same(name, typed))
                (alike, count) = (name, count + 1);
        }

        return count == 1 ? alike : null;
    }

    public static bool Contains(string text, string part) => Fold(text).Contains(Fold(part), StringComparison.Ordinal);

    /// <summary>Suggests the few candidates that are within a typo of the typed name, or that start with it.</summary>
    public static string[] Nearest(string typed, IEnumerable<string> candidates)
    {
        if (typed.Length is 0 or > LongestCompared)
            return [];

        string wanted = Fold(typed);
        int limit = Math.Clamp(wanted.Length / 3, 1, 4);
        var scored = new List<(string Name, int Score)>();
        foreach (string candidate in candidates.Distinct(Comparer))
        {
            string folded = Fold(candidate);
            int score = Math.Abs(folded.Length - wanted.Length) <= limit ? Distance(wanted, folded) : int.MaxValue;
            if (score <= limit)
                scored.Add((candidate, score));
            else if (wanted.Length >= 3 && folded.Contains(wanted, StringComparison.Ordinal))
                scored.Add((candidate, limit + (folded.StartsWith(wanted, StringComparison.Ordinal) ? 1 : 2)));
        }

        return [.. scored.OrderBy(s => s.Score).ThenBy(s => s.Name.Length).Take(MostSuggestions).Select(s => s.Name)];
    }

    public bool Equals(string? x, string? y) => Same(x, y);

    public int GetHashCode(string name)
    {
        int hash = 17;
        foreach (char c in name)
            hash = (hash * 31) + Fold(c);
        return hash;
    }

    public static char Fold(char c) => c == '-' ? '_' : char.IsAsciiLetterUpper(c) ? (char)(c | 0x20) : c;

    private static string Fold(string text) => string.Create(text.Length, text, static (folded, source) =>
    {
        for (int i = 0; i < folded.Length; i++)
            folded[i] = Fold(source[i]);
    });

    /// <summary>Edit distance, in which swapping two neighbours is one edit.</summary>
    private static int Distance(string a, string b)
    {
        Span<int> older = stackalloc int[b.Length + 1], previous = stackalloc int[b.Length + 1], row = stackalloc int[b.Length + 1];
        for (int j = 0; j <= b.Length; j++)
            row[j] = j;

        for (int i = 1; i <= a.Length; i++)
        {
            previous.CopyTo(older);
            row.CopyTo(previous);
            row[0] = i;
            for (int j = 1; j <= b.Length; j++)
            {
                row[j] = Math.Min(Math.Min(previous[j], row[j - 1]) + 1, previous[j - 1] + (a[i - 1] == b[j - 1] ? 0 : 1));
                if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
                    row[j] = Math.Min(row[j], older[j - 2] + 1);
            }
        }

        return row[b.Length];
    }
}
