using System.ComponentModel;
using System.Diagnostics;

namespace PmcNet.Benchmarks;

/// <summary>How much instrumenting and simulating slow real libraries, beside Valgrind's tools.</summary>
internal static class LibrarySuite
{
    private const string EventsVariable = "PMC_LIBRARY_EVENTS";

    [Suite("libraries")]
    public static void Instrumented() => Run("instr", mostInMean: 2, mostForOne: 3.5);

    [Suite("libraries-callgrind")]
    public static void BesideCallgrind() => Beside("instr", 20, "--tool=callgrind", "--callgrind-out-file=/dev/null");

    [Suite("simulation-speed")]
    public static void Simulated()
    {
        long before = ResidentBytes("instr");
        Run("cycles", mostInMean: 12, mostForOne: null);
        Race.AtMost("more memory than for counting, MiB", (ResidentBytes("cycles") - before) / 1048576.0, 16);
    }

    [Suite("simulation-cachegrind")]
    public static void BesideCachegrind() =>
        Beside("cycles", 10, "--tool=cachegrind", "--cache-sim=yes", "--branch-sim=yes", "--cachegrind-out-file=/dev/null");

    /// <summary>Prints each library's best time, while counting the events that a variable names, if any.</summary>
    [Suite("library-times", IsChild = true)]
    public static void PrintTimes()
    {
        using CounterGroup? group = Environment.GetEnvironmentVariable(EventsVariable) is { } events ? Open(events) : null;
        foreach (var (_, create) in Libraries.All)
        {
            Action call = Counting(group, create());
            double best = double.MaxValue;
            for (int repeat = 0; repeat < 10; repeat++)
            {
                long start = Stopwatch.GetTimestamp();
                call();
                best = Math.Min(best, Stopwatch.GetElapsedTime(start).TotalNanoseconds);
            }

            Console.WriteLine(best);
        }
    }

    private static CounterGroup Open(string events) =>
        CounterGroup.Open(events, new CountOptions { Backend = CountBackend.Simulated, ThrowIfUnavailable = true });

    private static Action Counting(CounterGroup? group, Func<object?> work)
    {
        var values = new CounterValue[1];
        return group is null ? () => work() : () =>
        {
            group.Start();
            work();
            group.Stop(values);
            _ = values[0].Value;
        };
    }

    private static void Run(string events, double mostInMean, double? mostForOne)
    {
        using CounterGroup group = Open(events);
        List<double> ratios = [];
        foreach (var (name, create) in Libraries.All)
        {
            Func<object?> work = create();
            Race.AwaitLastTier(() => work());
            Timing[] pair = Race.Run(21, 5, ($"{name}, native", Counting(null, work)), ($"{name}, {events}", Counting(group, work)));
            ratios.Add(pair[1].RatioTo(pair[0]));
        }

        Console.WriteLine("  " + string.Join(", ", Libraries.All.Zip(ratios, (library, ratio) => $"{library.Name} {ratio:0.00}")));
        if (mostForOne is { } limit)
            Race.AtMost("the slowest / native", ratios.Max(), limit);
        Race.AtMost("geometric mean / native", Race.GeometricMean([.. ratios]), mostInMean);
    }

    /// <summary>The pages of this thread's code cache and model that are in memory, once every library has run.</summary>
    private static unsafe long ResidentBytes(string events)
    {
        using CounterGroup group = Open(events);
        foreach (var (_, create) in Libraries.All)
        {
            Func<object?> work = create();
            Race.AwaitLastTier(() => work());
            Counting(group, work)();
        }

        Instrumentation.ThreadContext* context = PmcNet.Counting.CountingThread.Current.Instrumented!.Context;
        return Resident.Bytes(context->CodeAddress, Instrumentation.CacheMemory.Bytes)
            + Resident.Bytes((ulong)context->Simulation.Model, context->Simulation.Model == null ? 0 : Instrumentation.Model.Bytes);
    }

    /// <summary>Tiered compilation would take Valgrind minutes, so all three contenders run without it.</summary>
    private static void Beside(string events, double leastLead, params string[] tool)
    {
        (string, string)[] settings =
            [("DOTNET_TieredCompilation", "0"), ("DOTNET_GCHeapHardLimit", "80000000"), ("DOTNET_EnableWriteXorExecute", "0")];
        try
        {
            double[] theirs = ChildSuite.Run(["valgrind", "--quiet", .. tool], "library-times", settings);
            double[] native = ChildSuite.Run([], "library-times", settings);
            double[] ours = ChildSuite.Run([], "library-times", [.. settings, (EventsVariable, events)]);
            foreach (var (i, (name, _)) in Libraries.All.Select((library, i) => (i, library)))
                Console.WriteLine($"  {name}: Valgrind {theirs[i] / native[i]:0} x native, ours {ours[i] / native[i]:0.0} x");
            double lead = Race.GeometricMean([.. theirs.Zip(ours, (slow, fast) => slow / fast)]);
            Race.AtLeast("Valgrind / ours, geometric mean", lead, leastLead);
        }
        catch (Win32Exception)
        {
            Console.WriteLine("This suite is left out: valgrind is not installed.");
        }
    }
}
