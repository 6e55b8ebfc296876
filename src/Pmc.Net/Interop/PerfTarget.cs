namespace PmcNet.Interop;

/// <summary>What perf_event_open attaches an event to.</summary>
/// <param name="ThreadId">A thread, 0 for the calling one, or -1 for whatever runs on the CPU.</param>
/// <param name="Cpu">A CPU, or -1 for wherever the thread runs.</param>
/// <param name="Cgroup">A cgroup's directory, in place of a thread.</param>
internal readonly record struct PerfTarget(int ThreadId, int Cpu, DescriptorHandle? Cgroup = null)
{
    public static PerfTarget CallingThread => new(0, -1);

    public bool FollowsThread => ThreadId >= 0 && Cgroup is null;
}
