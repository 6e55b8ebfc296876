using System.Runtime.InteropServices;

namespace PmcNet.Interop;

/// <summary><c>struct perf_event_mmap_page</c>: the first page of an event's mapping.</summary>
[StructLayout(LayoutKind.Explicit, Size = 1088)]
internal struct PerfEventMmapPage
{
    public const ulong CanReadCounter = 1 << 2, CanReadTime = 1 << 3, HasShortTime = 1 << 5;

    [FieldOffset(8)] public uint Lock;
    [FieldOffset(12)] public uint Index;
    [FieldOffset(8)] public ulong LockAndIndex;
    [FieldOffset(16)] public long Offset;
    [FieldOffset(24)] public long TimeEnabled;
    [FieldOffset(32)] public long TimeRunning;
    [FieldOffset(40)] public ulong Capabilities;
    [FieldOffset(48)] public ushort PmcWidth;
    [FieldOffset(50)] public ushort TimeShift;
    [FieldOffset(52)] public uint TimeMult;
    [FieldOffset(56)] public ulong TimeOffset;
    [FieldOffset(80)] public ulong TimeCycles;
    [FieldOffset(88)] public ulong TimeMask;
    [FieldOffset(1024)] public ulong DataHead;
    [FieldOffset(1032)] public ulong DataTail;
}
