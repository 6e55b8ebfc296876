using PmcNet.Counting;
using PmcNet.Interop;
using PmcNet.Sampling.Rings;

namespace PmcNet.Sampling.Sources;

/// <summary>One set's sampling group in one place, and how much of its counts has gone into rows.</summary>
internal sealed class Channel(RingEvent opened, int set, List<EventPart> parts, SampleLayout layout)
{
    public RingEvent Event => opened;

    public int Set => set;

    public List<EventPart> Parts => parts;

    public SampleLayout Layout { get; } = layout;

    /// <summary>Each member's count, and then the time for which they ran.</summary>
    public long[] Delivered { get; } = new long[parts.Count + 1];

    public long LastTime { get; set; }

    public CounterValue ValueOf(int slot, long count, long running)
    {
        EventPart part = parts[slot];
        CounterSource source = part.IsSoftware && part.Attr.Type != PerfType.Breakpoint ? CounterSource.Kernel : CounterSource.Hardware;
        CounterValue value = CounterValue.Exact(source, count, running);
        return part.Note is null ? value : value.WithNote(part.Note);
    }
}
