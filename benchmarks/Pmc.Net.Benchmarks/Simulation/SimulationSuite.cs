using System.Diagnostics;

namespace PmcNet.Benchmarks;

/// <summary>How close the model is to the clock, and to itself in another process.</summary>
internal static class SimulationSuite
{
    private const string Events =
        "cycles,instr,L1-dcache-loads,L1-dcache-stores,L1-dcache-load-misses,L1-dcache-store-misses,L1-icache-load-misses,cache-misses";

    private static readonly CountOptions Simulated = new() { Backend = CountBackend.Simulated, ThrowIfUnavailable = true };

    // Gungraun's last level has 8 MiB.
    private static readonly CountOptions LikeGungraun = Simulated with { Simulation = SimulationOptions.Parse("llc=8M/16") };

    private static readonly string[] Steady = ["matrix 512", "dictionary", "filter: sorted", "virtual calls", "copy: 64", "money", "find"];

    /// <summary>For each kernel, and for the libraries, the real cycles beside the estimate.</summary>
    [Suite("simulation-weights")]
    public static void Weights()
    {
        IEnumerable<(string, Func<Func<long>>)> libraries = Libraries.All.Select(library => (library.Name, (Func<Func<long>>)(() =>
            library.Create() is var work ? () => work() is null ? 0 : 1 : null!)));
        foreach (var (name, create) in Kernels.All.Concat(libraries))
        {
            Func<long> work = create();
            double cycles = TimeRatio(() => Kernels.ThreeCyclesEach(3), work) * 3 * Kernels.Steps;
            long estimate = Count(work, Simulated)[0].Value;
            Console.WriteLine($"  {name,-20} {cycles,14:N0} cycles, estimated {estimate,14:N0}: {estimate / cycles,6:0.00} x");
        }
    }

    [Suite("simulation-pairs")]
    public static void AgainstTheClock()
    {
        int[] close = new int[3];
        Console.WriteLine($"  {"the second's cost / the first's",-34} {"time",8} {"cycles",9} {"instr",9} {"Gungraun",9}");
        foreach (var (name, create) in Pairs.All)
        {
            var (first, second) = create();
            double time = TimeRatio(first, second);
            double[] ratios = [.. Costs(second).Zip(Costs(first), (dear, cheap) => dear / cheap)];
            bool IsClose(double ratio) =>
                Math.Sign(Math.Round(Math.Log(ratio), 2)) == Math.Sign(time - 1) && ratio / time is >= 1 / 3.0 and <= 3;
            close = [.. close.Zip(ratios, (sum, ratio) => sum + (IsClose(ratio) ? 1 : 0))];
            Console.WriteLine(
                $"  {name,-34} {time,8:0.00} " + string.Join(' ', ratios.Select(r => $"{r,8:0.00}{(IsClose(r) ? ' ' : '*')}")));
        }

        Console.WriteLine(
            $"  Of {Pairs.All.Length}, cycles are close for {close[0]}, instructions for {close[1]} and Gungraun's sum for {close[2]}.");
        Race.AtLeast("share with the right sign, and within a factor of 3", close[0] / (double)Pairs.All.Length, 0.9);
    }

    [Suite("simulation-repeats")]
    public static void InFreshProcesses()
    {
        const int Processes = 20;
        string[] names = [.. Subjects().Select(subject => subject.Name)];
        double[][] runs =
            [.. Enumerable.Range(0, Processes).Select(_ => ChildSuite.Run([], "simulation-medians", ("DOTNET_TieredPGO", "0")))];
        for (int i = 0; i < names.Length; i++)
        {
            double[] cycles = [.. runs.Select(run => run[i])];
            double median = Race.Median(cycles), farthest = cycles.Max(each => Math.Abs(each / median - 1));
            Race.AtMost($"{names[i]}, % from the median", 100 * farthest, i < Steady.Length ? 1 : 3);
        }
    }

    /// <summary>Prints the median of a few warm calls of each subject, once all have reached their last tier.</summary>
    [Suite("simulation-medians", IsChild = true)]
    public static void PrintMedians()
    {
        Func<object?>[] subjects = [.. Subjects().Select(subject => subject.Create())];
        Race.AwaitLastTier(() =>
        {
            // A method is promoted after 30 calls.
            for (int call = 0; call < 35; call++)
                Array.ForEach(subjects, work => work());
        });
        foreach (Func<object?> work in subjects)
            Console.WriteLine(Count(() => work() is null ? 0 : 1, Simulated, calls: 20)[0].Value);
    }

    /// <summary>Code that does not allocate, and then code that does.</summary>
    private static IEnumerable<(string Name, Func<Func<object?>> Create)> Subjects() =>
        Steady.Append("text").Append("sum: loop")
            .Select(start => Array.Find(Pairs.All, pair => pair.Name.StartsWith(start, StringComparison.Ordinal)))
            .Select(pair =>
                (pair.Name, (Func<Func<object?>>)(() => pair.Create().Second is var work ? () => work() < 0 ? work : null : null!)))
            .Concat(Libraries.All.Where(library => library.Name is "System.Text.Json" or "Newtonsoft.Json" or "SQLite" or "Regex"));

    private static double TimeRatio(Func<long> first, Func<long> second)
    {
        static double Time(Func<long> work)
        {
            (long start, int calls) = (Stopwatch.GetTimestamp(), 0);
            for (; calls < 3 || Stopwatch.GetElapsedTime(start).TotalMilliseconds < 5; calls++)
                work();
            return Stopwatch.GetElapsedTime(start).TotalNanoseconds / calls;
        }

        for (int call = 0; call < 2; call++)
            Race.AwaitLastTier(() => _ = Time(first) + Time(second));
        return Race.Median(Enumerable.Range(0, 9).Select(_ => Time(second) / Time(first)));
    }

    /// <summary>Our cycles, the instructions, and Gungraun's sum of L1 hits, 5 times the other hits and 35 times the misses.</summary>
    private static double[] Costs(Func<long> work)
    {
        long[] ours = [.. Count(work, Simulated).Select(value => value.Value)];
        long[] counts = [.. Count(work, LikeGungraun).Select(value => value.Value)];
        long accesses = counts[1..4].Sum(), missesOfL1 = counts[4..7].Sum(), misses = counts[7];
        return [ours[0], ours[1], accesses - missesOfL1 + 5 * (missesOfL1 - misses) + 35 * misses];
    }

    /// <summary>The middle one of a few calls, after some that warm the model.</summary>
    private static CounterValue[] Count(Func<long> work, CountOptions options, int calls = 6)
    {
        using var group = CounterGroup.Open(Events, options);
        CounterValue[] Once(int call)
        {
            var values = new CounterValue[group.Count];
            group.Start();
            work();
            group.Stop(values);
            return values;
        }

        return Enumerable.Range(0, calls).Select(Once).ToArray()[(calls / 2)..].OrderBy(values => values[0].Value).ElementAt(calls / 4);
    }
}
