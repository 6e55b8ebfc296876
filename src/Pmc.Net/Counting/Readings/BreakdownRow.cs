using PmcNet.Counting;

namespace PmcNet;

/// <summary>How <see cref="CounterReading.Breakdown"/> splits a reading into rows.</summary>
[Flags]
public enum BreakdownBy
{
    /// <summary>No split: one row.</summary>
    None = 0,

    /// <summary>The threads of processes, of a list of threads or of a command.</summary>
    Thread = 1,

    /// <summary>Logical CPUs.</summary>
    Cpu = 2,

    /// <summary>Cores, each with its hardware threads.</summary>
    Core = 4,

    /// <summary>Clusters of cores.</summary>
    Cluster = 8,

    /// <summary>The CPUs that share a cache.</summary>
    Cache = 16,

    /// <summary>Dies.</summary>
    Die = 32,

    /// <summary>Sockets.</summary>
    Socket = 64,

    /// <summary>NUMA nodes.</summary>
    Node = 128,

    /// <summary>Cgroups.</summary>
    Cgroup = 256,

    /// <summary>The PMUs behind one event: a hybrid CPU's core types, or the boxes of an uncore unit.</summary>
    Pmu = 512,
}

/// <summary>One row of a <see cref="CounterReading.Breakdown"/>. Only the ids that the reading was split by are set.</summary>
public sealed class BreakdownRow
{
    private readonly RowKey _key;
    private readonly int[] _points;

    internal BreakdownRow(RowKey key, CounterReading reading, int[] pointsOfEachEvent, int cpuCount) =>
        (_key, Reading, _points, CpuCount) = (key, reading, pointsOfEachEvent, cpuCount);

    /// <summary>
    /// The row's name as perf prints it, such as <c>CPU3</c>, <c>S0-D0-C1</c> or <c>dotnet-4711</c>, then any cgroup and PMU.
    /// </summary>
    public string Label => _key.Label;

    /// <summary>The row's values, with their own metrics and derived figures.</summary>
    public CounterReading Reading { get; }

    /// <summary>The number of CPUs in the row; 0 where threads were counted.</summary>
    public int CpuCount { get; }

    /// <summary>The kernel's id of the thread.</summary>
    public int? ThreadId => _key.ThreadId;

    /// <summary>The thread's name when counting began, as the kernel has it: 15 bytes at most.</summary>
    public string? ThreadName => _key.ThreadName;

    /// <summary>The logical CPU.</summary>
    public int? Cpu => _key.Cpu;

    /// <summary>The core's id within its die.</summary>
    public int? Core => _key.Core;

    /// <summary>The cluster's id within its die.</summary>
    public int? Cluster => _key.Cluster;

    /// <summary>The cache's level.</summary>
    public int? CacheLevel => _key.Cache?.Level;

    /// <summary>The cache's id within its level.</summary>
    public int? Cache => _key.Cache?.Id;

    /// <summary>The die's id within its socket.</summary>
    public int? Die => _key.Die;

    /// <summary>The socket.</summary>
    public int? Socket => _key.Socket;

    /// <summary>The NUMA node.</summary>
    public int? Node => _key.Node;

    /// <summary>The cgroup, as it was named in the target.</summary>
    public string? Cgroup => _key.Cgroup;

    /// <summary>The PMU's name in sysfs. It is also null for the row of the events that name none.</summary>
    public string? Pmu => _key.Pmu;

    /// <summary>Whether the event at this position applies to the row. A package's event is in only one CPU's row.</summary>
    public bool Covers(int index) => _points[index] > 0;

    /// <summary>The number of the row's CPUs on which the event at this position was counted.</summary>
    public int CpuCountOf(int index) => CpuCount > 0 ? _points[index] : 0;

    /// <summary>The label, and the row's table below it.</summary>
    public override string ToString() => $"{Label}\n{Reading}";
}
