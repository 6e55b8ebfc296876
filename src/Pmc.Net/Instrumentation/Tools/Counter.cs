using System.Runtime.CompilerServices;

namespace PmcNet.Instrumentation;

/// <summary>The counters of an instrumented thread. Its totals, a region's snapshots and its samples all have this order.</summary>
internal enum Counter
{
    /// <summary>How often the thread had to return to native code. If this changes during a region, the other counts are wrong.</summary>
    Stops,
    Instructions,
    Branches,
    SystemCalls,
}

/// <summary>A value for each <see cref="Counter"/>.</summary>
[InlineArray(Length)]
internal struct CounterTotals
{
    public const int Length = (int)Counter.SystemCalls + 1;

    private long _first;

    /// <summary>The counter for an event's canonical name, or null.</summary>
    public static Counter? CounterFor(string? eventName) => eventName switch
    {
        "instructions" => Counter.Instructions,
        "branches" => Counter.Branches,
        "syscalls" => Counter.SystemCalls,
        _ => null,
    };
}
