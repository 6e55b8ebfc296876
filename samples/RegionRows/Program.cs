using PmcNet;

// A region as a list of rows, one every 50 ms. A column of dashes is an event that this machine cannot count, and a note says why.
var options = new SamplingOptions { Interval = TimeSpan.FromMilliseconds(50) };
using SampleCollector collector = Pmc.CollectSamples("instr,llc_misses,task-clock,page-faults", options);

int[] numbers = [.. Enumerable.Range(0, 3_000_000)];
new Random(1).Shuffle(numbers);
Array.Sort(numbers);

SampleList rows = collector.Stop();
Console.WriteLine(rows);
Console.WriteLine(rows.Summary.Totals[0]);
