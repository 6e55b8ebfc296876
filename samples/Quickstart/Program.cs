using PmcNet;

var random = new Random(42);
int[] numbers = [.. Enumerable.Range(0, 1_000_000).Select(_ => random.Next())];

using var c = Pmc.StartCount("instr,cycles,task-clock,page-faults");
int[] sorted = [.. numbers];
Array.Sort(sorted);
Console.WriteLine(c.StopCount());

if (args is ["--diagnose"])
    Console.WriteLine($"\n{Pmc.Diagnose()}");
