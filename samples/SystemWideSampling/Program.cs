using PmcNet;

// A row for each CPU, four times in a second. It needs CAP_PERFMON, or kernel.perf_event_paranoid of at most 0.
var options = new SamplingOptions
{
    Target = CountTarget.WholeSystem,
    Breakdown = BreakdownBy.Cpu,
    Interval = TimeSpan.FromMilliseconds(250),
    Duration = TimeSpan.FromSeconds(1.1),
};

var table = new SampleWriter(Console.Out);
using SampleSequence rows = Pmc.StreamSamples("instr,context-switches,page-faults", options);
await foreach (SampleRow row in rows)
    table.Write(row);

Console.WriteLine(await rows.Completion);
