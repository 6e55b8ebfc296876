using System.Globalization;
using System.Reflection;

namespace PmcNet.Scenarios;

internal static class Torture
{
    private const int MeasuringThreads = 8;

    /// <summary>Deals every case, shuffled by PMC_TORTURE_SEED, to eight threads while a ninth collects.</summary>
    [Scenario(Explicit = true)]
    public static void Run()
    {
        Instrumented.Require();
        int seed = int.Parse(Environment.GetEnvironmentVariable("PMC_TORTURE_SEED") ?? "0", CultureInfo.InvariantCulture);

        // A collectible assembly has all later code guarded, which would hide the usual path in every run.
        MethodInfo[] cases = [.. typeof(TortureCases).GetMethods(BindingFlags.Public | BindingFlags.Static)
            .Where(method => method.Name != nameof(TortureCases.CollectibleAssemblies) || seed % 3 == 0)];
        MethodInfo[] deck = [.. cases, .. cases];
        new Random(seed).Shuffle(deck);

        Task[] measuring = [.. Enumerable.Range(0, MeasuringThreads).Select(thread => Task.Factory.StartNew(
            () => Measure(deck.Where((_, i) => i % MeasuringThreads == thread), seed * 100 + thread, hasSmallCache: thread == 0),
            TaskCreationOptions.LongRunning))];
        for (int collection = 0; !Task.WaitAll(measuring, 5); collection++)
            GC.Collect(collection % 3, GCCollectionMode.Forced, blocking: collection % 2 == 0, compacting: collection % 4 == 0);
    }

    private static unsafe void Measure(IEnumerable<MethodInfo> cases, int seed, bool hasSmallCache)
    {
        if (hasSmallCache)
            Instrumented.Thread.Context->HotLimit = 1 << 20;
        foreach (MethodInfo method in cases)
        {
            // Measured first, so that the JIT and the type loader run inside the region.
            var run = method.CreateDelegate<Func<int, long>>();
            CounterValue count = Instrumented.Count(() => run(seed), out long result)[0];
            Check.That(count is { Status: CounterStatus.Exact, Value: > 10 }, $"{method.Name}({seed}): {count}");
            Check.Equal((method.Name, seed, run(seed)), (method.Name, seed, result));
        }
    }
}
