using PmcNet.Profiling.Symbols;
using static System.FormattableString;

namespace PmcNet.Profiling.Formats;

/// <summary>A method's source, with what each line cost by itself and in its calls.</summary>
internal static class SourceListing
{
    private const int LongestGapShown = 6;
    private const string NoLine = "(no line: prologs, epilogs, generated or precompiled code)";

    public static void Write(Profile profile, TextWriter writer, string method)
    {
        ArgumentNullException.ThrowIfNull(writer);
        MethodCost[] found = MethodLookup.Find(profile, method);
        MethodLookup.WriteHeading(profile, writer, found);
        if (found.All(each => each.File is null))
            writer.WriteLine("It has no source lines. They need a portable PDB, beside the assembly or embedded in it.");
        WriteLines(profile, writer, found);
    }

    /// <summary>Lists each method that has a source. Returns the text of their files.</summary>
    public static Dictionary<SourceData, SourceText> WriteLines(Profile profile, TextWriter writer, MethodCost[] methods)
    {
        Dictionary<SourceData, SourceText> texts = [];
        foreach (MethodCost method in methods)
        {
            if (profile.Data.Frames[method.Frame].Source is { } source)
                WriteLines(profile, writer, method, texts[source] = SourceText.Of(source));
        }

        return texts;
    }

    public static string Printable(string line) => TextReport.Printable(line.Replace("\t", "    ", StringComparison.Ordinal));

    private static void WriteLines(Profile profile, TextWriter writer, MethodCost method, SourceText text)
    {
        void Row(string share, string self, string calls, string line, string code) =>
            writer.WriteLine($"{share,8} {self,15} {calls,15}  {line,5}  {code}".TrimEnd());
        string Amount(long cost) => cost == 0 ? "" : TextReport.Amount(cost, profile.Unit);
        void Costs(long self, long calls, string line, string code) =>
            Row(self + calls == 0 ? "" : TextReport.Percent(self + calls, method.Total), Amount(self), Amount(calls), line, code);

        ILookup<int, LineCost> costs = LineTable.Of(profile.Data).Where(cost => cost.Frame == method.Frame).ToLookup(cost => cost.Line);
        long Sum(int line, bool ofCalls) => costs[line].Where(cost => cost.Callee != LineCost.Itself == ofCalls).Sum(cost => cost.Cost);

        writer.WriteLine();
        writer.WriteLine(TextReport.Printable(Invariant($"{method.File}:{method.Line}")));
        if (text.Problem is not null)
            writer.WriteLine($"The file {text.Problem}. Its text is not shown, and the line numbers are those of the build.");
        Row("total", "self cost", "in its calls", "line", "");

        long placed = 0;
        int previous = 0;
        foreach (int line in costs.Select(line => line.Key).Where(line => line > 0).Append(method.Line ?? 1).Distinct().Order())
        {
            bool fillsGap = previous > 0 && text.Problem is null && line - previous <= LongestGapShown;
            for (int between = previous + 1; fillsGap && between < line; between++)
                Costs(0, 0, Invariant($"{between}"), Printable(text[between]));
            Costs(Sum(line, ofCalls: false), Sum(line, ofCalls: true), Invariant($"{line}"), Printable(text[line]));
            (placed, previous) = (placed + Sum(line, ofCalls: false), line);
        }

        if (method.Self > placed || Sum(0, ofCalls: true) > 0)
            Costs(Math.Max(method.Self - placed, 0), Sum(0, ofCalls: true), "", NoLine);
    }
}
