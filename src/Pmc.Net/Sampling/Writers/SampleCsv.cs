using System.Buffers;

namespace PmcNet.Sampling;

/// <summary>Samples as CSV: each event of any set has a column for its value and one for its status.</summary>
internal sealed class SampleCsv : SampleLayoutWriter
{
    private static readonly SearchValues<char> NeedQuotes = SearchValues.Create(",;\t\"\r\n");

    private readonly string[] _names;

    // For each set, the position of each column's event, or -1.
    private readonly int[][] _positions;

    public SampleCsv(TextWriter output, SamplingPlan plan)
        : base(output, plan)
    {
        string[][] sets = [.. plan.Sets.Select(UniqueNames)];
        _names = [.. sets.SelectMany(names => names).Distinct()];
        _positions = [.. sets.Select(names => Array.ConvertAll(_names, name => Array.IndexOf(names, name)))];
    }

    /// <summary>The names of a set's events, with <c>#2</c> and so on after one that repeats.</summary>
    public static string[] UniqueNames(SampledSet set)
    {
        HashSet<string> taken = [];
        return [.. set.Counting.Counters.Select(counter =>
        {
            string name = counter.Name;
            for (int repeat = 2; !taken.Add(name); repeat++)
                name = FormattableString.Invariant($"{counter.Name}#{repeat}");
            return name;
        })];
    }

    public override void WriteHeader()
    {
        Line.Append("nsample,event,expid,time_ns,elapsed_ns,pid,tid,cpu,period,ip,mode,callchain");
        foreach (string name in _names)
            Line.Append(',').Append(Quoted(name)).Append(',').Append(Quoted(name + " status"));
        EndLine();
    }

    public override void Write(SampleRow row)
    {
        Line.Append(
            Invariant,
            $"{row.Number},{NameOf(row.Kind)},{row.SetId},{row.Time},{row.ElapsedNanoseconds},{row.ProcessId},{row.ThreadId},{row.Cpu},");
        if (row.Period > 0)
            Line.Append(Invariant, $"{row.Period},0x{row.InstructionPointer:x},{(row.IsKernelMode ? "kernel" : "user")},");
        else
            Line.Append(",,,");
        for (int i = 0; i < row.FrameCount; i++)
            Line.Append(Invariant, $"{(i > 0 ? " " : "")}0x{row.Frames[i]:x}");

        foreach (int position in _positions[row.SetId])
        {
            Line.Append(',');
            if (position >= 0 && row[position].HasValue)
                Line.Append(Invariant, $"{row[position].Value}");
            Line.Append(',').Append(position >= 0 ? NameOf(row[position].Status) : "");
        }

        EndLine();
    }

    // A spreadsheet runs a cell that starts like a formula, and may trim blanks first. In some locales it splits at semicolons or tabs.
    private static string Quoted(string text)
    {
        text = text.AsSpan().TrimStart() is ['=' or '+' or '-' or '@', ..] || text is ['\t' or '\r', ..] ? "'" + text : text;
        return text.AsSpan().IndexOfAny(NeedQuotes) < 0 ? text : $"\"{text.Replace("\"", "\"\"", StringComparison.Ordinal)}\"";
    }
}
