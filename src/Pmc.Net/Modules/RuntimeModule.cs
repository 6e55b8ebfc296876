using System.Runtime;

namespace PmcNet.Modules;

/// <summary>The .NET runtime's own running totals.</summary>
internal sealed class RuntimeModule : IMonitoringModule
{
    public string Name => "dotnet";

    public string Description => "Allocation, collections and compilation in the .NET runtime";

    public IReadOnlyList<VirtualCounter> Counters { get; } =
    [
        new("allocated_bytes", CounterExtent.Thread) { Unit = "bytes", Description = "Bytes allocated on the managed heap" },
        new("gc_collections", CounterExtent.Process) { Description = "Garbage collections of any generation" },
        new("gc_gen1_collections", CounterExtent.Process) { Description = "Collections of generation 1 or 2" },
        new("gc_gen2_collections", CounterExtent.Process) { Description = "Collections of generation 2" },
        new("gc_pause", CounterExtent.Process) { Unit = "ns", Description = "Time for which the collector suspended the program" },
        new("methods_jitted", CounterExtent.Thread) { Description = "Methods compiled" },
    ];

    public long Read(int counter, CountScope scope) => counter switch
    {
        0 => scope == CountScope.Thread ? GC.GetAllocatedBytesForCurrentThread() : GC.GetTotalAllocatedBytes(precise: true),
        1 or 2 or 3 => GC.CollectionCount(counter - 1),
        4 => GC.GetTotalPauseDuration().Ticks * 100,
        _ => JitInfo.GetCompiledMethodCount(currentThread: scope == CountScope.Thread),
    };
}
