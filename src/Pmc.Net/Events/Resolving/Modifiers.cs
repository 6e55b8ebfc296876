namespace PmcNet.Events;

/// <summary>perf's modifier letters. Their case matters: <c>h</c> and <c>H</c>, and <c>p</c> and <c>P</c>, differ.</summary>
internal static class Modifiers
{
    public const string Letters = "ukhIGHpPSDWebRX";

    private const int MostPrecise = 3;

    public static bool AreLetters(string text) => text.All(Letters.Contains);

    public static bool ChoosePrivilege(string letters) => letters.AsSpan().ContainsAny('u', 'k', 'h');

    /// <summary>Returns the letters, if each is a modifier and none but <c>p</c> repeats.</summary>
    public static string Check(Word? word, string text)
    {
        if (word is not var (letters, position))
            return "";

        for (int i = 0; i < letters.Length; i++)
        {
            char letter = letters[i];
            if (!Letters.Contains(letter))
            {
                string otherCase = string.Concat(letters.Select(c => Letters.Contains(c) || !char.IsAsciiLetter(c) ? c : (char)(c ^ 0x20)));
                throw new EventSyntaxException(
                    $"'{letter}' is not a modifier: those are {Letters}.", text, position + i, AreLetters(otherCase) ? [otherCase] : []);
            }

            if (letter != 'p' && letters.IndexOf(letter) < i)
                throw new EventSyntaxException($"The modifier '{letter}' is given twice.", text, position + i);
        }

        return letters;
    }

    /// <summary>Applies an event's own letters and then its group's, with the results that perf gives.</summary>
    public static EncodedEvent Apply(EncodedEvent e, string own, string group, bool leadsGroup)
    {
        if (own.Length + group.Length == 0)
            return e;

        // perf excludes guests by default, forgets that at an event's first modifier, and restores it for u and p.
        bool choseGuestOrHost = false;
        e = ApplyLetters(own.Length == 0 ? e : e with { ExcludeGuest = false }, own, leads: true, ref choseGuestOrHost);
        return ApplyLetters(e, group, leadsGroup, ref choseGuestOrHost);
    }

    public static bool IsTooPrecise(EncodedEvent e) => e.PreciseIp > MostPrecise;

    private static EncodedEvent ApplyLetters(EncodedEvent e, string letters, bool leads, ref bool choseGuestOrHost)
    {
        if (ChoosePrivilege(letters) && !(e.ExcludeUser || e.ExcludeKernel || e.ExcludeHypervisor))
            e = e with { ExcludeUser = true, ExcludeKernel = true, ExcludeHypervisor = true };

        foreach (char letter in letters)
        {
            if (letter is 'G' or 'H' && !choseGuestOrHost)
                (e, choseGuestOrHost) = (e with { ExcludeGuest = true, ExcludeHost = true }, true);
            else if (letter is 'u' or 'p' && !choseGuestOrHost)
                e = e with { ExcludeGuest = true };

            e = letter switch
            {
                'u' => e with { ExcludeUser = false },
                'k' => e with { ExcludeKernel = false },
                'h' => e with { ExcludeHypervisor = false },
                'G' => e with { ExcludeGuest = false },
                'H' => e with { ExcludeHost = false },
                'I' => e with { ExcludeIdle = true },
                'p' => e with { PreciseIp = e.PreciseIp + 1 },
                'P' => e with { WantsMostPrecise = true },
                'D' when leads => e with { Pinned = true },
                'e' when leads => e with { Exclusive = true },
                _ => e,
            };
        }

        return e;
    }
}
