namespace PmcNet.Events;

/// <summary>PMCTrack's flags for one event: <c>:umask=0x41</c> after a mnemonic, or <c>umask3=0x41</c> in a raw string.</summary>
internal sealed class CounterFlags
{
    public const ulong DefaultPeriod = 500_000_000;
    public const int MostCounters = 64;

    /// <summary>The flags that fill a field of the event-select register.</summary>
    public static readonly string[] Fields = ["umask", "cmask", "edge", "inv", "any"];

    private static readonly Key[] Keys =
    [
        new("umask", Short: "um", IsHex: true),
        new("cmask", Short: "cm", IsHex: true),
        new("config1", Short: "c1", IsHex: true),
        new("config2", Short: "c2", IsHex: true),
        new("edge", Most: 1, Bare: 1),
        new("inv", Most: 1, Bare: 1),
        new("any", Most: 1, Bare: 1),
        new("usr", Most: 1, Bare: 1),
        new("os", Most: 1, Bare: 1),
        new("systemwide", Most: 1, Bare: 1),
        new("ebs", Most: long.MaxValue, Bare: DefaultPeriod),
        new("pmc", Most: MostCounters - 1),
        new("pmu", Most: uint.MaxValue),
        new("coretype", Most: byte.MaxValue),
    ];

    private readonly List<Flag> _flags = [];

    public static CounterFlags None { get; } = new();

    public static IEnumerable<string> Names => Keys.Select(key => key.Name);

    public bool ChangesWhatIsCounted => _flags.Exists(flag => Array.IndexOf(Fields, flag.Name) >= 0);

    public ulong? this[string name] => _flags.Find(flag => flag.Name == name)?.Value;

    public static bool IsFlag(string word) => FindKey(word) is not null;

    /// <summary>Splits a raw string's <c>umask3</c> or <c>config13</c> into the flag and the counter.</summary>
    public static (string Flag, string Counter)? SplitRawToken(string word)
    {
        for (int digits = 1; digits <= 2 && digits < word.Length && char.IsAsciiDigit(word[^digits]); digits++)
        {
            if (FindKey(word[..^digits]) is { Name: not "coretype" } key)
                return (key.Name, word[^digits..]);
        }

        return null;
    }

    public static CounterFlags Parse(List<Term> terms, string text)
    {
        var flags = new CounterFlags();
        foreach (Term term in terms)
        {
            Key key = FindKey(term.Key.Text) ?? throw Error($"Unknown flag '{term.Key}'.", Spelling.Nearest(term.Key.Text, Names));
            if (flags[key.Name] is not null)
                throw Error($"The flag '{key.Name}' is given twice for one event.");

            ulong value = term.Value is null
                ? key.Bare ?? throw Error($"The flag '{key.Name}' needs a value.")
                : NumberSyntax.Parse(term, text, key.Most, key.IsHex);
            if (key.Name == "ebs" && value == 0)
                throw Error("A sampling period must be at least 1.");
            flags._flags.Add(new Flag(key.Name, value, term));

            EventSyntaxException Error(string problem, string[]? nearest = null) => new(problem, text, term.Key.Position, nearest);
        }

        return flags;
    }

    /// <summary>The flag as it was written, or null if it was not.</summary>
    public Term? Find(string name) => _flags.Find(flag => flag.Name == name)?.Term;

    private static Key? FindKey(string word) =>
        Array.Find(Keys, key => Spelling.Same(key.Name, word) || (key.Short is not null && Spelling.Same(key.Short, word)));

    private sealed record Flag(string Name, ulong Value, Term Term);

    private sealed record Key(string Name, string? Short = null, bool IsHex = false, ulong Most = ulong.MaxValue, ulong? Bare = null);
}
