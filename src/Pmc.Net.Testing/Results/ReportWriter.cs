using System.Text;
using PmcNet.Testing.Baselines;
using static System.FormattableString;

namespace PmcNet.Testing.Results;

/// <summary>Writes a run's budgets for people. Those that need attention come first.</summary>
internal static class ReportWriter
{
    // GitHub takes a comment of 65,536 characters.
    private const int LongestMarkdown = 60_000, LongestCell = 600;

    public static string Text(IReadOnlyList<ReportRow> rows)
    {
        var text = new StringBuilder();
        foreach (ReportRow row in rows)
        {
            text.Append(Invariant($"{row.Word,-12} {ReportRow.Figure(row.Against),14} {ReportRow.Figure(row.Count),14} {row.Change,10}  "));
            text.Append(Invariant($"{BaselineFormat.OneLine(row.Name)} ({BaselineFormat.OneLine(row.Event)})\n"));
            if (row.Reason is not null)
                text.Append(Invariant($"             {BaselineFormat.OneLine(row.Reason)}\n"));
            foreach (var (figure, method) in row.Methods())
                text.Append(Invariant($"{figure,27}  {BaselineFormat.OneLine(method)}\n"));
        }

        return $"{text}{Summary(rows)}\n";
    }

    public static string Markdown(IReadOnlyList<ReportRow> rows)
    {
        const string Heading = "| Budget | Event | Against | Measured | Change | Verdict |\n| --- | --- | ---: | ---: | ---: | --- |\n";
        var text = new StringBuilder($"### Budgets: {Summary(rows)}\n\n");
        void Append(IEnumerable<string> parts, int limit)
        {
            int left = 0;
            foreach (string part in parts)
            {
                if (left == 0 && text.Length + part.Length <= limit)
                    text.Append(part);
                else
                    left++;
            }

            text.Append(left > 0 ? Invariant($"\n{left:N0} more are left out.\n") : "");
        }

        ILookup<bool, ReportRow> isFine = rows.ToLookup(row => row is { Outcome: Outcome.Passed, Word: "passed" });
        if (isFine[false].Any())
        {
            Append(isFine[false].Select(Line).Prepend(Heading), LongestMarkdown / 3);
            Append(isFine[false].Select(Details).Where(details => details.Length > 0), LongestMarkdown * 2 / 3);
        }

        if (isFine[true].Any())
        {
            text.Append("\n<details><summary>Those that passed</summary>\n\n");
            Append(isFine[true].Select(Line).Prepend(Heading), LongestMarkdown);
            text.Append("\n</details>\n");
        }

        return text.ToString();
    }

    public static IEnumerable<TrendPoint> Points(IEnumerable<ReportRow> rows) =>
        from row in rows
        where row.Count is not null
        let entry = row.Now!
        from point in new (string Event, double? Value, double Noise)[]
        {
            (row.Event, entry.Count, entry.Numbers.GetValueOrDefault(Fact.Noise)),
            ("allocated_bytes", row.Event == "instructions" ? entry.Numbers[Fact.Bytes] : null, 0),
            ("syscalls", row.Event == "instructions" && entry.Numbers.TryGetValue(Fact.SystemCalls, out double calls) ? calls : null, 0),
        }
        where point.Value is not null
        select new TrendPoint(row.Name, point.Event, point.Value!.Value, point.Noise, entry.Key);

    private static string Summary(IReadOnlyList<ReportRow> rows) =>
        string.Join(", ", rows.GroupBy(row => row.Word).Select(alike => Invariant($"{alike.Count():N0} {alike.Key}")));

    private static string Line(ReportRow row) =>
        $"| {Code(row.Name)} | {Code(row.Event)} | {ReportRow.Figure(row.Against)} | {ReportRow.Figure(row.Count)} | {row.Change} | "
        + (row.Outcome == Outcome.Exceeded ? $"**{row.Word}** |\n" : $"{row.Word} |\n");

    private static string Details(ReportRow row)
    {
        string methods = string.Concat(row.Methods().Select(each => $"- {each.Figure} in {Code(each.Method)}\n"));
        return row.Reason is null && methods.Length == 0 ? ""
            : $"\n{Code(row.Name)}{(row.Reason is null ? "" : ": " + Code(row.Reason))}\n{(methods.Length > 0 ? "\n" : "")}{methods}";
    }

    /// <summary>Character references are text to Markdown and to HTML alike, and GitHub links no name or number within code.</summary>
    private static string Code(string text)
    {
        text = BaselineFormat.OneLine(text.Length > LongestCell ? text[..LongestCell].TrimEnd() + "..." : text);
        bool IsInWord(int i) => i > 0 && i + 1 < text.Length && char.IsLetterOrDigit(text[i - 1]) && char.IsLetterOrDigit(text[i + 1]);
        return "<code>" + string.Concat(text.Select((c, i) =>
            "&<>|`*[]\\~$@".Contains(c) || (c == '_' && !IsInWord(i)) || (c == ':' && i + 1 < text.Length && text[i + 1] != ' ')
                ? Invariant($"&#{(int)c};")
                : c.ToString())) + "</code>";
    }
}
