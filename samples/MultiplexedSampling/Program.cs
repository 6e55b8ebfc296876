using PmcNet;

// Two event sets take turns, each until its first event has passed its threshold. Rows are printed as they arrive.
var table = new SampleWriter(Console.Out, new SampleWriterOptions { ShowElapsed = true });
using SamplingSession session = Start();

int[] numbers = [.. Enumerable.Range(0, 3_000_000)];
new Random(1).Shuffle(numbers);
Array.Sort(numbers);

Console.WriteLine(session.Stop());

SamplingSession Start()
{
    try
    {
        return Pmc.StartSampling(["instr:ebs=100000000,llc_misses", "instr:ebs=100000000,branch-misses"], table.Write);
    }
    catch (PmcException e) when (e.Cause is UnavailableCause.NoPmu or UnavailableCause.UntrustedPmu)
    {
        Console.Error.WriteLine($"Sampling by CPU time instead. {e.Message}");
        return Pmc.StartSampling(["task-clock:ebs=40000000,page-faults", "task-clock:ebs=40000000,minor-faults"], table.Write);
    }
}
