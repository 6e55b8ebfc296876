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

    /// <summary>This and the rest are simulated. It counts ticks, of which <see cref="Weights.Cycle"/> make a cycle.</summary>
    Cycles,
    Loads, Stores,
    LoadMisses, StoreMisses, FetchMisses,
    LastLevelLoads, LastLevelStores, LastLevelLoadMisses, LastLevelStoreMisses,

    /// <summary>These two include fetches of code.</summary>
    LastLevelAccesses, LastLevelMisses,
    BranchMisses,
}

/// <summary>A value for each <see cref="Counter"/>.</summary>
[InlineArray(Length)]
internal struct CounterTotals
{
    /// <summary>The number of counters that are not simulated, and that of all.</summary>
    public const int Exact = (int)Counter.Cycles, Length = (int)Counter.BranchMisses + 1;

    private long _first;

    /// <summary>The counter for an event's canonical name, or null.</summary>
    public static Counter? CounterFor(string? eventName) => eventName switch
    {
        "instructions" => Counter.Instructions,
        "branches" => Counter.Branches,
        "syscalls" => Counter.SystemCalls,
        "cycles" => Counter.Cycles,
        "L1-dcache-loads" => Counter.Loads,
        "L1-dcache-stores" => Counter.Stores,
        "L1-dcache-load-misses" => Counter.LoadMisses,
        "L1-dcache-store-misses" => Counter.StoreMisses,
        "L1-icache-load-misses" => Counter.FetchMisses,
        "LLC-loads" => Counter.LastLevelLoads,
        "LLC-stores" => Counter.LastLevelStores,
        "LLC-load-misses" => Counter.LastLevelLoadMisses,
        "LLC-store-misses" => Counter.LastLevelStoreMisses,
        "cache-references" => Counter.LastLevelAccesses,
        "cache-misses" => Counter.LastLevelMisses,
        "branch-misses" or "branch-load-misses" => Counter.BranchMisses,
        _ => null,
    };

    /// <summary>How much a counter advances for each of its events.</summary>
    public static int UnitOf(Counter counter) => counter == Counter.Cycles ? Weights.Cycle : 1;

    /// <summary>The value of a counter that has advanced by this much.</summary>
    public static CounterValue ValueOf(Counter counter, long advance) => counter < Counter.Cycles
        ? CounterValue.Exact(CounterSource.Instrumented, advance)
        : CounterValue.Estimated((advance + UnitOf(counter) / 2) / UnitOf(counter));

    public static CounterSource SourceOf(Counter counter) =>
        counter < Counter.Cycles ? CounterSource.Instrumented : CounterSource.Simulated;
}
