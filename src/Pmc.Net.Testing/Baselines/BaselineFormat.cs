using System.Globalization;
using System.Text;
using PmcNet.Testing.Explaining;
using static System.FormattableString;

namespace PmcNet.Testing.Baselines;

/// <summary>A baseline file's content. Comments that follow the last baseline come before the header when it is next written.</summary>
internal sealed record BaselineDocument(IReadOnlyList<string> Comments, IReadOnlyList<Baseline> Baselines, string NewLine = "\n");

/// <summary>One of the two kinds of file, which differ only in a few words.</summary>
/// <param name="Header">The first word of the file.</param>
/// <param name="Entry">The first word of an entry.</param>
/// <param name="Count">The word before its count, if that is of instructions.</param>
/// <param name="Version">The latest version.</param>
internal sealed record Dialect(string Header, string Entry, string Count, int Version)
{
    public static Dialect Baselines { get; } = new("pmc-baselines", "baseline", "instructions", 3);

    public static Dialect Results { get; } = new("pmc-results", "budget", "measured", 1);
}

/// <summary>The text of a baseline file: one fact a line, in a fixed order, so that a change is a small diff.</summary>
internal static class BaselineFormat
{
    // Version 2 added the facts, and the own and call lines, and version 3 other events. A file is written in the lowest version
    // that can hold it, so that older releases read it.
    private const int FirstVersion = 1, VersionWithFacts = 2, VersionWithEvents = 3;
    private const string CountOfEvent = "measured";

    // The numbers in those lines are added up, which must not overflow.
    private const long LargestFigure = 1_000_000_000_000_000;
    private const int MostRows = 1000;

    public static string Write(BaselineDocument document, Dialect? dialect = null)
    {
        dialect ??= Dialect.Baselines;
        var text = new StringBuilder();
        void Lines(IEnumerable<string> lines) => text.AppendJoin("", lines.Select(line => line + document.NewLine));

        int version = document.Baselines.Any(entry => entry.Texts.ContainsKey(Fact.Event)) ? VersionWithEvents
            : document.Baselines.Any(entry => entry.Costs.HasCalls || entry.Numbers.Count + entry.Texts.Count > 0) ? VersionWithFacts
            : FirstVersion;
        Lines([.. document.Comments, Invariant($"{dialect.Header} {Math.Min(version, dialect.Version)}")]);
        foreach (Baseline baseline in document.Baselines.OrderBy(b => b.Name, StringComparer.Ordinal)
            .ThenBy(b => b.Key, StringComparer.Ordinal))
        {
            Lines(["", .. baseline.Comments, $"{dialect.Entry} {baseline.Name}"]);
            string counted = baseline.Texts.ContainsKey(Fact.Event) ? CountOfEvent : dialect.Count;
            Lines([$"  key {baseline.Key}", Invariant($"  {counted} {baseline.Count}")]);
            Lines(Fact.Numbers.Where(baseline.Numbers.ContainsKey).Select(fact => Invariant($"  {fact} {baseline.Numbers[fact]:0.##}")));
            Lines(Fact.Texts.Where(baseline.Texts.ContainsKey).Select(fact => $"  {fact} {baseline.Texts[fact]}"));
            Lines(baseline.Costs.Methods.Select(method => Invariant($"  method {method.Count} {OneLine(method.Name)}")));
            Lines(baseline.Costs.Own.Select(own => Invariant($"  own {own.Cost} {own.Total} {own.Calls} {OneLine(own.Name)}")));
            Lines(baseline.Costs.Tree.Select(call => Invariant($"  call {call.Depth} {call.Total} {call.Calls} {OneLine(call.Name)}")));
            Lines(["end"]);
        }

        return text.ToString();
    }

    /// <exception cref="BaselineException">The text is damaged. The message begins with the file and the line.</exception>
    public static BaselineDocument Parse(string text, string path, Dialect? dialect = null)
    {
        dialect ??= Dialect.Baselines;
        string[] lines = text.ReplaceLineEndings("\n").Split('\n');
        BaselineException Error(int index, string problem) => new(Invariant($"{path}:{index + 1}: {problem}"));

        int conflict = Array.FindIndex(lines, line => line.Length >= 7 && line[..7] is "<<<<<<<" or "=======" or ">>>>>>>" or "|||||||");
        if (conflict >= 0)
            throw Error(conflict, "There is a merge conflict. Keep either side, then record again with PMC_UPDATE_BASELINES=1.");

        List<string> comments = [], heading = [];
        List<Baseline> baselines = [];
        HashSet<(string, string)> seen = [];
        int at = -1;

        // The next line that is neither blank nor a comment, split into its first word and the rest.
        (string Word, string Value) Next()
        {
            while (++at < lines.Length)
            {
                string line = lines[at].Trim();
                int gap = line.AsSpan().IndexOfAny(' ', '\t');
                if (line.StartsWith('#'))
                    comments.Add(line);
                else if (line.Length > 0)
                    return gap < 0 ? (line, "") : (line[..gap], line[gap..].TrimStart());
            }

            at = lines.Length - 1;
            return ("", "");
        }

        string Expect(string word, (string Word, string Value) line) => line.Word == word && (line.Value.Length > 0) == (word != "end")
            ? line.Value
            : throw Error(
                at,
                $"Expected {(word == "end" ? "'end'" : $"'{word}' and its value")}, "
                + $"but {(line.Word.Length == 0 ? "the file ends" : $"found '{Shorten(lines[at].Trim())}'")}. "
                + "Restore the file from version control, or delete it to record again.");

        long Number(string digits) => long.TryParse(digits, NumberStyles.None, CultureInfo.InvariantCulture, out long number)
            ? number
            : throw Error(at, $"'{Shorten(digits)}' is not a whole number. Write plain digits.");

        double Fraction(string digits) =>
            double.TryParse(digits, NumberStyles.AllowDecimalPoint, CultureInfo.InvariantCulture, out double number)
                && number is >= 0 and <= long.MaxValue
                ? number
                : throw Error(at, $"'{Shorten(digits)}' is not a number. Write plain digits, with a point if need be.");

        (long[] Numbers, string Name) Row(string value, int numbers, string needs)
        {
            string[] parts = value.Split([' ', '\t'], numbers + 1, StringSplitOptions.RemoveEmptyEntries | StringSplitOptions.TrimEntries);
            return parts.Length > numbers ? (Array.ConvertAll(parts[..^1], Number), parts[^1]) : throw Error(at, needs);
        }

        if (Number(Expect(dialect.Header, Next())) is var version && (version < FirstVersion || version > dialect.Version))
        {
            throw Error(
                at,
                Invariant($"This is version {version} of the format, and this Pmc.Net.Testing reads up to {dialect.Version}. ")
                + "Update the package.");
        }

        heading.AddRange(comments);
        comments.Clear();

        for (var line = Next(); line.Word.Length > 0; line = Next())
        {
            string name = Expect(dialect.Entry, line);
            string key = string.Join(' ', Expect("key", Next()).Split([' ', '\t'], StringSplitOptions.RemoveEmptyEntries));
            if (!seen.Add((name, key)))
                throw Error(at, $"'{Shorten(name)}' has a second baseline with this key. Delete one.");

            line = Next();
            string counted = line.Word == CountOfEvent && version >= VersionWithEvents ? CountOfEvent : dialect.Count;
            var entry = new Baseline(name, key, Number(Expect(counted, line)), CostSummary.None);
            for (line = Next(); Fact.Numbers.Contains(line.Word) || Fact.Texts.Contains(line.Word); line = Next())
            {
                string value = Expect(line.Word, line);
                entry = entry.Numbers.ContainsKey(line.Word) || entry.Texts.ContainsKey(line.Word)
                    ? throw Error(at, $"The entry has a second '{line.Word}'. Delete one.")
                    : Fact.Texts.Contains(line.Word) ? entry.With(line.Word, value) : entry.With(line.Word, Fraction(value));
            }

            var (methods, own, tree) = (new List<MethodCount>(), new List<OwnCount>(), new List<CallCount>());
            for (; line.Word is "method" or "own" or "call"; line = Next())
            {
                var (figures, method) = line.Word == "method"
                    ? Row(line.Value, 1, "A method needs a count and a name.")
                    : Row(line.Value, 3, $"'{line.Word}' needs three numbers and a name.");
                if (line.Word == "method")
                    methods.Add(new MethodCount(method, figures[0]));
                else if (line.Word == "own")
                    own.Add(new OwnCount(method, figures[0], figures[1], figures[2]));
                else if (figures[0] > (tree.Count == 0 ? 0 : tree[^1].Depth + 1))
                    throw Error(at, "This call is more than one level below the one before it.");
                else
                    tree.Add(new CallCount(method, (int)figures[0], figures[1], figures[2]));
                if (own.Count + tree.Count > MostRows || (line.Word != "method" && figures.Max() > LargestFigure))
                    throw Error(at, Invariant($"A baseline can have {MostRows:N0} such lines, with numbers up to {LargestFigure:N0}."));
            }

            Expect("end", line);
            baselines.Add(entry with { Costs = new CostSummary(own, tree, methods), Comments = [.. comments] });
            comments.Clear();
        }

        return new BaselineDocument([.. heading, .. comments], baselines, text.Contains("\r\n", StringComparison.Ordinal) ? "\r\n" : "\n");
    }

    /// <summary>Escapes and trims text, so that it fits on one line and reads back unchanged.</summary>
    public static string OneLine(string text) =>
        string.Concat(text.Select(c => char.IsControl(c) || c is '\u2028' or '\u2029'
            ? Invariant($"\\u{(int)c:x4}") : c.ToString())).Trim();

    private static string Shorten(string text) => OneLine(text.Length <= 60 ? text : text[..60] + "...");
}
