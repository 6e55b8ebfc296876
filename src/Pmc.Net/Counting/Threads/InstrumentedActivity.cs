namespace PmcNet.Counting;

/// <summary>Tells a count of the whole process whether any of its threads ran instrumented meanwhile.</summary>
internal static class InstrumentedActivity
{
    private static long s_begun, s_ended;

    public static void Begin() => Interlocked.Increment(ref s_begun);

    public static void End() => Interlocked.Increment(ref s_ended);

    public static long Mark() => Volatile.Read(ref s_ended);

    public static bool AnySince(long mark) => Volatile.Read(ref s_begun) > mark;
}
