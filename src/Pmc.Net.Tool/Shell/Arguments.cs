using System.Globalization;

namespace PmcNet.Tool.Shell;

/// <summary>A flag as it was given.</summary>
internal sealed record Setting(Flag Flag, string Value);

/// <summary>
/// A command line, read by getopt's rules as perf and pmctrack read theirs. System.CommandLine's differ: its flags do not end at the
/// program's name, it drops the colon of <c>-x:</c>, and it forgets the order that ties each <c>-G</c> to its <c>-e</c>.
/// </summary>
internal sealed class Arguments
{
    private readonly string[] _words;
    private int _next;

    private Arguments(Verb verb, string[] words) => (Verbs, _words) = ([verb], words);

    /// <summary>The command, and any that followed its name. The last is the one to run.</summary>
    public List<Verb> Verbs { get; }

    /// <summary>The flags, in order.</summary>
    public List<Setting> Settings { get; } = [];

    public List<string> Operands { get; } = [];

    private Flag[] Known => [.. Verbs[^1].Flags, Verb.HelpFlag];

    /// <exception cref="UsageException">A flag is unknown or refused, or lacks its value.</exception>
    public static Arguments Parse(Verb verb, string[] words)
    {
        var arguments = new Arguments(verb, words);
        for (bool takesFlags = true; arguments._next < words.Length;)
        {
            string word = words[arguments._next++];
            if (takesFlags && arguments.Operands.Count == 0 && Array.Find(verb.Subverbs, each => each.Name == word) is { } subverb)
            {
                arguments.Verbs.Add(verb = subverb);
                if (arguments.Settings.Find(setting => !arguments.Known.Contains(setting.Flag)) is { } stray)
                    throw new UsageException($"{stray.Flag} cannot come before '{word}'.");
            }
            else if (!takesFlags || word is not ['-', _, ..])
            {
                arguments.Operands.Add(verb.Operands is not null ? word
                    : throw new UsageException($"'{word}' is not a {(verb.Subverbs.Length > 0 ? "command of " + verb.Name : "flag")}."));
                takesFlags &= !ReferenceEquals(verb.Operands, Shell.Operands.Command);
            }
            else if (word == "--")
            {
                takesFlags = false;
            }
            else if (word[1] == '-')
            {
                arguments.ReadLong(word);
            }
            else
            {
                arguments.ReadLetters(word);
            }
        }

        return arguments;
    }

    public static long ParseNumber(Flag flag, string text, long least, long most) =>
        long.TryParse(text, NumberStyles.AllowLeadingSign, CultureInfo.InvariantCulture, out long number) && number >= least
            && number <= most
            ? number
            : throw new UsageException(Invariant($"{flag} takes a whole number from {least} to {most}, not '{text}'."));

    public bool Has(Flag flag) => Text(flag) is not null;

    /// <summary>The flag's last value, which is empty if it takes none; null if it was not given.</summary>
    public string? Text(Flag flag) => Settings.FindLast(setting => setting.Flag == flag)?.Value;

    public List<string> All(Flag flag) => Settings.FindAll(setting => setting.Flag == flag).ConvertAll(setting => setting.Value);

    /// <summary>Which of these flags was given last, or null.</summary>
    public Flag? LastOf(params Flag[] flags) => Settings.FindLast(setting => Array.IndexOf(flags, setting.Flag) >= 0)?.Flag;

    public int? Number(Flag flag, int least, int most = int.MaxValue) =>
        Text(flag) is { } text ? (int)ParseNumber(flag, text, least, most) : null;

    /// <summary>The ids in all of the flag's comma-separated values.</summary>
    public int[] Ids(Flag flag) =>
        [.. All(flag).SelectMany(list => list.Split(',')).Select(id => (int)ParseNumber(flag, id, 1, int.MaxValue))];

    public TimeSpan? Seconds(Flag flag)
    {
        const double Least = 0.001, Most = 1e8;
        return Text(flag) is not { } text ? null
            : double.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out double seconds) && seconds is >= Least and <= Most
                ? TimeSpan.FromSeconds(seconds)
                : throw new UsageException(Invariant($"{flag} takes seconds from {Least} to {Most}, not '{text}'."));
    }

    /// <summary>Refuses more than one of these flags.</summary>
    public void Exclude(params Flag[] flags)
    {
        if (Array.FindAll(flags, Has) is [var first, var second, ..])
            throw new UsageException($"{first} and {second} cannot be used together.");
    }

    /// <summary>Refuses the flag without the other.</summary>
    public void Require(Flag flag, Flag needed)
    {
        if (Has(flag) && !Has(needed))
            throw new UsageException($"{flag} needs {needed}.");
    }

    private void ReadLong(string word)
    {
        int equals = word.IndexOf('=');
        string name = equals < 0 ? word : word[..equals];
        Flag flag = Find(name)
            ?? Array.FindAll(Known, f => Array.Exists(f.Names, n => n.StartsWith(name, StringComparison.Ordinal))) switch
            {
                [var only] => only,
                [] => throw new UsageException($"There is no flag {name}."),
                var several => throw new UsageException($"{name} could be {string.Join(" or ", several.Select(f => f.Names[^1]))}."),
            };
        if (equals >= 0 && flag is { Value: null, IsRefused: false })
            throw new UsageException($"{name} takes no value.");
        Add(flag, name, equals < 0 ? null : word[(equals + 1)..]);
    }

    private void ReadLetters(string word)
    {
        for (int i = 1; i < word.Length; i++)
        {
            string name = "-" + word[i];
            Flag flag = Find(name) ?? throw new UsageException($"There is no flag {name}.");
            Add(flag, name, flag.Value is not null && i + 1 < word.Length ? word[(i + 1)..] : null);
            if (flag.Value is not null)
                return;
        }
    }

    private Flag? Find(string name) => Array.Find(Known, flag => Array.IndexOf(flag.Names, name) >= 0);

    private void Add(Flag flag, string name, string? value)
    {
        if (flag.IsRefused)
            throw new UsageException($"{name} is not supported: {flag.Description}");
        if (value is null && flag.NeedsValue)
            value = _next < _words.Length ? _words[_next++] : throw new UsageException($"{name} needs a value: {flag.Value}.");
        Settings.Add(new Setting(flag, value ?? ""));
    }
}
