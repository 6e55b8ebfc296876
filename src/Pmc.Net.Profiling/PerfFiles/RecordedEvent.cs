using System.Numerics;
using System.Runtime.InteropServices;
using PmcNet.Events;
using PmcNet.Interop;
using PmcNet.Profiling.Tracing;
using static System.FormattableString;

namespace PmcNet.Profiling.PerfFiles;

/// <summary>One of a file's events. The layout of its records follows from its attributes.</summary>
internal sealed class RecordedEvent(PerfEventAttr attr, ulong[] ids)
{
    private const PerfSampleFields BeforeTime = PerfSampleFields.Identifier | PerfSampleFields.Ip | PerfSampleFields.Tid;
    private const PerfSampleFields AfterTimeInTrailer = PerfSampleFields.Id | AfterIdInTrailer | PerfSampleFields.Identifier;
    private const PerfSampleFields AfterIdInTrailer = PerfSampleFields.StreamId | PerfSampleFields.Cpu;

    public PerfEventAttr Attr { get; } = attr;

    public ulong[] Ids => ids;

    public PerfSampleFields Fields { get; } = (PerfSampleFields)attr.SampleType;

    /// <summary>The name that the file gives it, if any.</summary>
    public string? GivenName { get; set; }

    /// <summary>perf's name for it, if every CPU has it.</summary>
    public string? GenericName => GenericEvents.Find(Attr.Type, Attr.Config)?.Name;

    public string Name => GivenName ?? GenericName ?? Tracepoint?.Name ?? Invariant($"type={Attr.Type},config=0x{Attr.Config:x}");

    public string Unit { get; set; } = "";

    public double Scale { get; set; } = 1;

    public TraceFormat? Tracepoint { get; set; }

    public bool IsClock => GenericName is "cpu-clock" or "task-clock";

    /// <summary>The word of a sample that has the time, or -1.</summary>
    public int TimeWord { get; } = WordOf(PerfSampleFields.Time, BeforeTime, attr);

    /// <summary>The word of a sample that says which event it is of, or -1.</summary>
    public int IdWord { get; } = ((PerfSampleFields)attr.SampleType).HasFlag(PerfSampleFields.Identifier) ? 0
        : WordOf(PerfSampleFields.Id, BeforeTime | PerfSampleFields.Time | PerfSampleFields.Address, attr);

    /// <summary>In the kernel's other records, the number of words after the time, or -1 if they have none.</summary>
    public int TimeWordFromEnd { get; } =
        attr.Bits.HasFlag(PerfEventBits.SampleIdAll) ? WordOf(PerfSampleFields.Time, AfterTimeInTrailer, attr) : -1;

    /// <summary>The same for the event's id.</summary>
    public int IdWordFromEnd { get; } = !attr.Bits.HasFlag(PerfEventBits.SampleIdAll) ? -1
        : ((PerfSampleFields)attr.SampleType).HasFlag(PerfSampleFields.Identifier) ? 0
        : WordOf(PerfSampleFields.Id, AfterIdInTrailer, attr);

    /// <summary>Reads attributes of any version: a shorter one lacks the last fields, and a longer one has some that we lack.</summary>
    public static PerfEventAttr ReadAttr(ReadOnlySpan<byte> bytes)
    {
        PerfEventAttr attr = default;
        bytes[..Math.Min(bytes.Length, PerfEventAttr.Length)].CopyTo(MemoryMarshal.AsBytes(new Span<PerfEventAttr>(ref attr)));
        return attr;
    }

    public bool Has(PerfSampleFields field) => (Fields & field) != 0;

    private static int WordOf(PerfSampleFields wanted, PerfSampleFields passed, PerfEventAttr attr) =>
        (attr.SampleType & (ulong)wanted) == 0 ? -1 : BitOperations.PopCount(attr.SampleType & (ulong)passed);
}
