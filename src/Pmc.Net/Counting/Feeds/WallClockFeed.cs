using System.Diagnostics;

namespace PmcNet.Counting.Feeds;

/// <summary>Serves <c>duration_time</c>.</summary>
internal sealed unsafe class WallClockFeed() : Feed(1)
{
    private const long NanosecondsPerSecond = 1_000_000_000;

    public static long Now() => Stopwatch.Frequency == NanosecondsPerSecond ? Stopwatch.GetTimestamp() : Converted();

    public override Reason? Snapshot(long* words)
    {
        *words = Now();
        return null;
    }

    public override CounterValue Evaluate(int slot, long* start, long* end) =>
        CounterValue.Exact(CounterSource.Kernel, *end - *start, *end - *start);

    // Apart, because a method with Int128 cannot be compiled ahead of time.
    private static long Converted() => (long)((Int128)Stopwatch.GetTimestamp() * NanosecondsPerSecond / Stopwatch.Frequency);
}
