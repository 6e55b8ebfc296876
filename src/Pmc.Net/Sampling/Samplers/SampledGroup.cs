using PmcNet.Interop;
using PmcNet.Perf;

namespace PmcNet.Sampling;

/// <summary>An event set's sampling group on one thread or CPU, and how much of its counts has been delivered.</summary>
internal sealed class SampledGroup(KernelGroup opened, int set, List<EventPart> parts, SampleLayout layout)
{
    public KernelGroup Event => opened;

    public int Set => set;

    public List<EventPart> Parts => parts;

    /// <summary>The leader's attributes.</summary>
    public PerfEventAttr Attr { get; init; }

    public SampleLayout Layout { get; } = layout;

    /// <summary>Each member's count, and then the time for which they ran.</summary>
    public long[] Delivered { get; } = new long[parts.Count + 1];

    public long LastTime { get; set; }

    public CounterValue ValueOf(int slot, long count, long running)
    {
        EventPart part = parts[slot];
        CounterValue value = CounterValue.Exact(part.Source, count, running);
        return part.Note is null ? value : value.WithNote(part.Note);
    }
}
