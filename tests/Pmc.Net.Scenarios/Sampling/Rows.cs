using System.Diagnostics;
using System.Runtime.CompilerServices;

namespace PmcNet.Scenarios.Sampling;

/// <summary>What the sampling scenarios share.</summary>
internal static class Rows
{
    public static SamplingOptions Process { get; } = new() { Scope = CountScope.Process };

    public static SampleRow[] OfKind(this IEnumerable<SampleRow> rows, SampleKind kind) => [.. rows.Where(row => row.Kind == kind)];

    public static long Total(this IEnumerable<SampleRow> rows, string name) =>
        rows.Where(row => row[name].HasValue).Sum(row => row[name].Value);

    /// <summary>Runs the work twice and gives the second run's rows, so that no compilation is in them.</summary>
    public static SampleList Collect(string events, SamplingOptions options, Action work)
    {
        Once(events, options, work);
        return Once(events, options, work);
    }

    public static SampleList Once(string events, SamplingOptions options, Action work)
    {
        using SampleCollector collector = Pmc.CollectSamples(events, options);
        work();
        return collector.Stop();
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining)]
    public static void Spin(int milliseconds)
    {
        for (long start = Stopwatch.GetTimestamp(); Stopwatch.GetElapsedTime(start).TotalMilliseconds < milliseconds;)
            GroundTruth.RunInstructions(200_000);
    }

    /// <summary>Runs work on a new thread to its end, and gives the kernel's id of that.</summary>
    public static int OnThread(Action work)
    {
        int id = 0;
        var thread = new Thread(() =>
        {
            id = Pmc.CurrentThreadId;
            work();
        });
        thread.Start();
        thread.Join();
        return id;
    }

    public static T Throws<T>(Action action)
        where T : Exception
    {
        try
        {
            action();
        }
        catch (T expected)
        {
            return expected;
        }

        throw new InvalidOperationException($"No {typeof(T).Name} was thrown.");
    }

    public static void RequireSamplingWithoutPrivilege() =>
        Check.SkipUnless(ThisMachine.Paranoid <= 2, "Above paranoid 2, ordinary users cannot sample.");
}
