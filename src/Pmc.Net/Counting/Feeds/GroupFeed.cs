using System.Runtime.CompilerServices;
using PmcNet.Interop;

namespace PmcNet.Counting.Feeds;

/// <summary>A perf_event group.</summary>
internal sealed unsafe class GroupFeed(KernelGroup group, IReadOnlyList<EventPart> parts, PerfTarget target) : Feed(group.Words)
{
    private readonly CounterSource[] _sources = SourcesOf(parts);

    public KernelGroup Group => group;

    public IReadOnlyList<EventPart> Parts => parts;

    public bool UsesCore { get; } = parts.Any(part => part.Encoded.IsCore);

    /// <summary>It stands still whenever the thread is on another type of core.</summary>
    public bool FollowsThreadOnCoreType { get; } = target.FollowsThread && parts[0].Encoded.HybridCpus is not null;

    [MethodImpl(Window.Fixed)]
    public override Reason? Snapshot(long* words) => group.Read(words);

    public override CounterValue Evaluate(int slot, long* start, long* end) => CounterValue.FromDeltas(
        _sources[slot],
        end[KernelGroup.FirstCountWord + slot] - start[KernelGroup.FirstCountWord + slot],
        end[KernelGroup.EnabledWord] - start[KernelGroup.EnabledWord],
        end[KernelGroup.RunningWord] - start[KernelGroup.RunningWord]);

    public override void Dispose()
    {
        group.Dispose();
        base.Dispose();
    }

    private static CounterSource[] SourcesOf(IReadOnlyList<EventPart> parts)
    {
        var sources = new CounterSource[parts.Count];
        for (int i = 0; i < sources.Length; i++)
            sources[i] = parts[i].IsSoftware && parts[i].Attr.Type != PerfType.Breakpoint ? CounterSource.Kernel : CounterSource.Hardware;
        return sources;
    }
}
