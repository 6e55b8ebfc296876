using PmcNet;

Pmc.Modules.Add(new ThreadPoolModule());
foreach (ModuleInfo module in Pmc.Modules.List())
    Console.WriteLine(module);

using var c = Pmc.StartCount(
    "task-clock,work_items,pool_threads,allocated_bytes,gc_collections,energy_pkg",
    new CountOptions { Scope = CountScope.Process, Metrics = "bytes_per_item = allocated_bytes / work_items" });
await Task.WhenAll(Enumerable.Range(0, 10_000).Select(i => Task.Run(() => new string('x', i).Length)));
Console.WriteLine($"\n{c.StopCount()}");

/// <summary>Exports a running total and a level.</summary>
internal sealed class ThreadPoolModule : IMonitoringModule
{
    public string Name => "thread_pool";

    public IReadOnlyList<VirtualCounter> Counters { get; } =
    [
        new("work_items", CounterExtent.Process),
        new("pool_threads", CounterExtent.Process) { IsLevel = true },
    ];

    public long Read(int counter, CountScope scope) => counter == 0 ? ThreadPool.CompletedWorkItemCount : ThreadPool.ThreadCount;
}
