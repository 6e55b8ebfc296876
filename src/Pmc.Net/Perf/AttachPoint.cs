using PmcNet.Interop;

namespace PmcNet.Perf;

/// <summary>One of the threads or CPUs that a target stands for.</summary>
/// <param name="Target">What to open events on.</param>
/// <param name="Bits">What to add to their attributes: the kind of inheritance, and enable-on-exec for a command.</param>
internal sealed record AttachPoint(PerfTarget Target, PerfEventBits Bits)
{
    public string? ThreadName { get; init; }

    /// <summary>The cgroup as the user named it.</summary>
    public string? Cgroup { get; init; }
}
