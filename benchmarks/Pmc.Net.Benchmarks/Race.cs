using System.Diagnostics;

namespace PmcNet.Benchmarks;

/// <summary>The cost of one call, in every round.</summary>
internal sealed record Timing(string Name, double[] Rounds, double Bytes)
{
    public double Nanoseconds => Race.Median(Rounds);

    /// <summary>The median of the ratios within each round, in which the machine's drift cancels out.</summary>
    public double RatioTo(Timing other) => Race.Median(Rounds.Zip(other.Rounds, (mine, theirs) => mine / theirs));
}

/// <summary>Times contenders in alternation: on a shared machine, one after the other would compare its moods.</summary>
internal static class Race
{
    private static readonly TimeSpan WarmUp = TimeSpan.FromSeconds(1.5);

    public static Timing[] Run(int rounds, int callsPerRound, params (string Name, Action Call)[] contenders)
    {
        for (var clock = Stopwatch.StartNew(); clock.Elapsed < WarmUp;)
            Array.ForEach(contenders, c => Time(c.Call, callsPerRound));

        var results = contenders.Select(_ => new (double Nanoseconds, double Bytes)[rounds]).ToArray();
        for (int round = 0; round < rounds; round++)
        {
            for (int i = 0; i < contenders.Length; i++)
                results[i][round] = Time(contenders[i].Call, callsPerRound);
        }

        Timing[] timings =
            [.. contenders.Zip(results, (c, r) => new Timing(c.Name, [.. r.Select(x => x.Nanoseconds)], Median(r.Select(x => x.Bytes))))];
        foreach (Timing timing in timings)
            Console.WriteLine($"{timing.Name,-52} {timing.Nanoseconds,14:N0} ns {timing.Bytes,12:N0} B");
        return timings;
    }

    /// <summary>Calls an action until the JIT has compiled nothing for a while.</summary>
    public static void AwaitLastTier(Action call)
    {
        for (long compiled = -1; compiled != (compiled = System.Runtime.JitInfo.GetCompiledMethodCount());)
        {
            for (var clock = Stopwatch.StartNew(); clock.ElapsedMilliseconds < 300;)
                call();
        }
    }

    /// <summary>Prints a figure beside its upper limit.</summary>
    public static void AtMost(string what, double figure, double limit) => Verdict(what, figure, $"at most {limit}", figure <= limit);

    /// <summary>Prints a figure beside its lower limit.</summary>
    public static void AtLeast(string what, double figure, double limit) => Verdict(what, figure, $"at least {limit}", figure >= limit);

    public static double GeometricMean(double[] ratios) => Math.Exp(ratios.Average(Math.Log));

    public static double Median(IEnumerable<double> values)
    {
        double[] sorted = [.. values.Order()];
        return sorted[sorted.Length / 2];
    }

    private static void Verdict(string what, double figure, string target, bool met) =>
        Console.WriteLine($"  {what,-58} {figure,10:0.###}  {target}: {(met ? "met" : "MISSED")}");

    private static (double, double) Time(Action call, int calls)
    {
        long bytes = GC.GetAllocatedBytesForCurrentThread(), start = Stopwatch.GetTimestamp();
        for (int i = 0; i < calls; i++)
            call();
        double nanoseconds = (Stopwatch.GetTimestamp() - start) * 1e9 / Stopwatch.Frequency;
        return (nanoseconds / calls, (double)(GC.GetAllocatedBytesForCurrentThread() - bytes) / calls);
    }
}
