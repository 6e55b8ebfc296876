using System.Globalization;
using static System.FormattableString;

namespace PmcNet.Profiling.Formats;

internal static class TextReport
{
    public static string Capture(Action<TextWriter> write)
    {
        using var text = new StringWriter(CultureInfo.InvariantCulture) { NewLine = "\n" };
        write(text);
        return text.ToString().TrimEnd();
    }

    public static string Heading(Profile profile) => Invariant($"{Amount(profile.Total, profile.Unit)} {profile.Event}, ")
        + (profile.IsEstimated ? $"estimated by simulation{(profile.IsPartial ? ", only in part" : "")}"
            : profile.IsPartial ? "counted only in part"
            : profile.IsExact ? "counted exactly"
            : Invariant($"from {profile.Samples:N0} samples"))
        + (profile is { IsExact: false, SampledShare: { } share } ? Invariant($" that cover {100 * share:F1}% of it") : "")
        + (profile.LostSamples > 0 ? Invariant($"; {profile.LostSamples:N0} more were lost") : "");

    /// <summary>Escapes control characters, so that a name from a file cannot move the cursor or break the line.</summary>
    public static string Printable(string text) =>
        text.Any(char.IsControl) ? string.Concat(text.Select(c => char.IsControl(c) ? Invariant($"\\u{(int)c:x4}") : c.ToString())) : text;

    public static string Amount(long amount, string unit, bool signed = false) =>
        (signed && amount > 0 ? "+" : "") + (unit == "ns" ? Invariant($"{amount / 1e6:N2} ms") : Invariant($"{amount:N0}"));

    public static string Percent(long part, long whole) => whole == 0 ? "" : Invariant($"{100.0 * part / whole:F2}%");

    public static void Write(Profile profile, TextWriter writer, int maxMethods)
    {
        ArgumentNullException.ThrowIfNull(writer);
        ArgumentOutOfRangeException.ThrowIfNegative(maxMethods);

        // An exact profile of version 1 has no stacks, so its totals would repeat its own costs.
        bool hasTotals = !profile.IsExact || profile.HasCalls || profile.Data.Stacks.Any(node => node.Parent != StackTree.Root);
        void Row(string self, string total, string amount, string calls, string name) => writer.WriteLine(
            $"{self,8}{(hasTotals ? $" {total,8}" : "")} {amount,15}{(profile.HasCalls ? $" {calls,12}" : "")}  {Printable(name)}");

        writer.WriteLine(Printable(Heading(profile)));
        writer.WriteLine();
        Row("self", "total", "self cost", "calls", "method");
        foreach (MethodCost method in profile.Methods.Take(maxMethods))
        {
            string place = method.Kind is FrameKind.Native or FrameKind.Kernel ? $"  [{method.Module}]"
                : method.File is { } file ? Invariant($"  {file[(file.AsSpan().LastIndexOfAny('/', '\\') + 1)..]}:{method.Line}")
                : "";
            Row(
                Percent(method.Self, profile.Total), Percent(method.Total, profile.Total), Amount(method.Self, profile.Unit),
                method.Calls > 0 ? Invariant($"{method.Calls:N0}") : "", method.Name + place);
        }

        long rest = profile.Methods.Skip(maxMethods).Sum(method => method.Self);
        if (profile.Methods.Count - maxMethods is > 0 and int more)
            Row(Percent(rest, profile.Total), "", Amount(rest, profile.Unit), "", Invariant($"({more:N0} more)"));
        WriteNotes(profile.Notes, writer);
    }

    public static void Write(Profile profile, IReadOnlyList<ProfileKey> keys, TextWriter writer, int maxGroups)
    {
        ArgumentNullException.ThrowIfNull(writer);
        ArgumentOutOfRangeException.ThrowIfNegative(maxGroups);
        ProfileGroup[] groups = ProfileGroup.Of(profile, keys), shown = [.. groups.Take(maxGroups)], rest = groups[shown.Length..];
        string[] titles = [.. keys.Select(key => key.ToString().ToLowerInvariant())];
        int[] widths = [.. titles.Select((title, i) => shown.Select(row => Printable(row.Keys[i]).Length).Append(title.Length).Max())];
        void Row(string share, string amount, string samples, IEnumerable<string> cells) => writer.WriteLine(
            ($"{share,8} {amount,15}{(profile.Threads is null ? "" : $" {samples,10}")}"
                + string.Concat(cells.Select((cell, i) => "  " + Printable(cell).PadRight(widths[i])))).TrimEnd());
        void Sum(long cost, long? samples, IEnumerable<string> cells) =>
            Row(Percent(cost, profile.Total), Amount(cost, profile.Unit), Invariant($"{samples:N0}"), cells);

        writer.WriteLine(Printable(Heading(profile)));
        writer.WriteLine();
        Row("self", "self cost", "samples", titles);
        Array.ForEach(shown, row => Sum(row.Cost, row.Samples, row.Keys));
        if (rest.Length > 0)
            Sum(rest.Sum(row => row.Cost), rest.Sum(row => row.Samples), [Invariant($"({rest.Length:N0} more)")]);
        WriteNotes(profile.Notes, writer);
    }

    public static void Write(ProfileDiff diff, TextWriter writer, int maxMethods)
    {
        ArgumentNullException.ThrowIfNull(writer);
        ArgumentOutOfRangeException.ThrowIfNegative(maxMethods);
        string unit = diff.After.Unit;
        bool hasCalls = diff.Before.HasCalls && diff.After.HasCalls;
        string Calls(string text) => hasCalls ? $" {text,12}" : "";
        void Row(long before, long after, string name, long? calls = null) => writer.WriteLine(
            $"{Amount(after - before, unit, signed: true),15} {(before == 0 ? "new" : Percent(after - before, before)),9} "
            + $"{Amount(before, unit),15} {Amount(after, unit),15}{Calls(calls is { } by ? Amount(by, "", signed: true) : "")}"
            + $"  {Printable(name)}");

        writer.WriteLine(Printable("before: " + Heading(diff.Before)));
        writer.WriteLine(Printable("after:  " + Heading(diff.After)));
        writer.WriteLine();
        writer.WriteLine($"{"change",15} {"",9} {"before",15} {"after",15}{Calls("calls")}  method");
        Row(diff.Before.Total, diff.After.Total, "(all)");
        foreach (MethodChange method in diff.Methods.Take(maxMethods))
            Row(method.Before, method.After, method.Name, method.CallsAfter - method.CallsBefore);
        if (diff.Methods.Skip(maxMethods).ToList() is { Count: > 0 } rest)
            Row(rest.Sum(method => method.Before), rest.Sum(method => method.After), Invariant($"({rest.Count:N0} more)"));
        WriteNotes(diff.Notes, writer);
    }

    public static void WriteNotes(IEnumerable<string> notes, TextWriter writer)
    {
        foreach (string note in notes)
        {
            writer.WriteLine();
            writer.WriteLine(Printable(note));
        }
    }
}
