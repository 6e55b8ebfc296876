using System.Globalization;
using System.Reflection;
using PmcNet.Instrumentation;
using PmcNet.Profiling;
using PmcNet.Profiling.Recording;

namespace PmcNet.Scenarios;

internal static class Torture
{
    private const int MeasuringThreads = 8;

    private static readonly int Seed =
        int.Parse(Environment.GetEnvironmentVariable("PMC_TORTURE_SEED") ?? "0", CultureInfo.InvariantCulture);
    private static readonly string Asked = Environment.GetEnvironmentVariable("PMC_TORTURE_MODE") ?? "counts";
    private static readonly bool Simulates = Asked == "simulated";
    private static readonly string Mode = !Simulates ? Asked : (Seed % 5) switch { 3 => "stacks", 4 => "all-threads", _ => "counts" };
    private static readonly CountOptions Options = Simulates ? SimulatedCounts.Warm : Instrumented.Options;
    private static readonly string Events = Simulates ? "instr,cycles" : "instr";

    /// <summary>
    /// Deals every case, shuffled by PMC_TORTURE_SEED, to eight threads while a ninth collects. PMC_TORTURE_MODE is <c>counts</c>,
    /// <c>stacks</c> for exact profiles, or <c>all-threads</c>, where the ninth also keeps opening and closing regions of the process.
    /// The mode <c>simulated</c> is one of those three by its seed, with the simulation.
    /// </summary>
    [Scenario(Explicit = true)]
    public static void Run()
    {
        Instrumented.Require();
        int seed = Seed;

        // Methods are told apart in another way once there is a collectible assembly, so only some runs have one.
        MethodInfo[] cases = [.. typeof(TortureCases).GetMethods(BindingFlags.Public | BindingFlags.Static)
            .Where(method => method.Name != nameof(TortureCases.CollectibleAssemblies) || seed % 3 == 0)];
        MethodInfo[] deck = [.. cases, .. cases];
        new Random(seed).Shuffle(deck);

        Task[] measuring = [.. Enumerable.Range(0, MeasuringThreads).Select(thread => Task.Factory.StartNew(
            () => Measure(deck.Where((_, i) => i % MeasuringThreads == thread), seed * 100 + thread, thread),
            TaskCreationOptions.LongRunning))];
        var random = new Random(seed);
        for (int collection = 0; !Task.WaitAll(measuring, 0);)
        {
            using ProfileSession profile = Mode == "all-threads" && random.Next(3) == 0
                ? StartProfile(CountScope.Process)
                : null;
            using CountRegion region = Mode == "all-threads"
                ? Pmc.StartCount(seed % 2 == 0 ? Events : Events + ",branches", Options with { Scope = CountScope.Process })
                : null;
            for (int left = random.Next(1, 40); left > 0 && !Task.WaitAll(measuring, 5); left--, collection++)
                GC.Collect(collection % 3, GCCollectionMode.Forced, blocking: collection % 2 == 0, compacting: collection % 4 == 0);
            Check.That(region?.StopCount() is null or [{ Status: CounterStatus.Exact, Value: > 0 }, ..], region?.StopCount());
        }
    }

    private static unsafe void Measure(IEnumerable<MethodInfo> cases, int seed, int thread)
    {
        // The first profile calibrates itself, which is in the thread's count and not in the tree.
        if (Mode == "stacks")
            Profiler.StartExact().Dispose();

        // One thread's cache is emptied again and again. Simulated code is more than twice as long.
        if (thread == 0)
            Instrumented.Thread.Context->HotLimit = Simulates ? 5u << 19 : 1 << 20;
        foreach (MethodInfo method in cases)
        {
            // Measured first, so that the JIT and the type loader run inside the region.
            var run = method.CreateDelegate<Func<int, long>>();
            long result = Mode == "stacks" ? Profiled(() => run(seed), method.Name)
                : Mode == "all-threads" && thread % 4 != 0 ? run(seed)
                : Counted(() => run(seed), method.Name);
            Check.Equal((method.Name, seed, run(seed)), (method.Name, seed, result));
        }
    }

    private static long Counted(Func<long> run, string name)
    {
        using CountRegion region = Pmc.StartCount(Events, Options);
        long result = run();
        CounterReading counts = region.StopCount();
        Check.That(counts[0].Status == CounterStatus.Exact && counts.All(count => count is { HasValue: true, Value: > 10 }),
            $"{name}: {counts}");
        return result;
    }

    private static ProfileSession StartProfile(CountScope scope) =>
        Profiler.Start(options: new ProfileOptions { Scope = scope, Backend = Options.Backend });

    /// <summary>The tree must hold every instruction that the thread counted.</summary>
    private static long Profiled(Func<long> run, string name)
    {
        long before = Instrumented.Thread.Counts[(int)Counter.Instructions];
        ProfileSession session = StartProfile(CountScope.Thread);
        session.LeavesRecorder = true;
        long result = run();
        session.Stop();

        using var recorder = (ExactRecorder)session.Recorder;
        Check.Equal((name, Instrumented.Thread.Counts[(int)Counter.Instructions] - before), (name, recorder.Instructions));
        Check.Equal((name, null), (name, recorder.Failure?.Text));
        return result;
    }
}
