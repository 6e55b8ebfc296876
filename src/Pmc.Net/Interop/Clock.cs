using System.Diagnostics;

namespace PmcNet.Interop;

/// <summary>The monotonic clock, which on Linux is <c>CLOCK_MONOTONIC</c>.</summary>
internal static class Clock
{
    private const long NanosecondsPerSecond = 1_000_000_000;

    /// <summary>The time in nanoseconds.</summary>
    public static long Now() => Stopwatch.Frequency == NanosecondsPerSecond ? Stopwatch.GetTimestamp() : Converted();

    // A method of its own, because one that uses Int128 cannot be compiled ahead of time.
    private static long Converted() => (long)((Int128)Stopwatch.GetTimestamp() * NanosecondsPerSecond / Stopwatch.Frequency);
}
