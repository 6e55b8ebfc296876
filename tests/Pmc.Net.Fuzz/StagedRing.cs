using System.Runtime.InteropServices;
using PmcNet.Interop;
using PmcNet.Perf;

namespace PmcNet.Fuzz;

/// <summary>A ring that is written as the kernel writes one. It lies between forbidden pages, so a read outside it is a crash.</summary>
internal sealed unsafe class StagedRing : IDisposable
{
    private readonly MappingHandle _memory;
    private readonly PerfEventMmapPage* _page;
    private readonly ulong* _data;

    public StagedRing(int pages = 1)
    {
        nuint page = (nuint)Environment.SystemPageSize, size = page * (nuint)pages;
        _memory = MappingHandle.Anonymous(size + 3 * page, Libc.PROT_NONE);
        _page = (PerfEventMmapPage*)_memory.Address;
        _data = (ulong*)(_memory.Address + 2 * page);
        Words = (int)size / sizeof(ulong);
        if (Libc.mprotect((nint)_page, page, Libc.PROT_READ | Libc.PROT_WRITE) != 0
            || Libc.mprotect((nint)_data, size, Libc.PROT_READ | Libc.PROT_WRITE) != 0)
        {
            throw new InvalidOperationException("The ring could not be mapped.");
        }
    }

    public int Words { get; }

    public ref ulong Head => ref _page->DataHead;

    public bool IsEmpty => Volatile.Read(ref _page->DataTail) == Volatile.Read(ref Head);

    public static ulong[] RecordOf(PerfRecordType type, int misc, params ulong[] body) =>
        [(uint)type | (ulong)misc << 32 | (ulong)(body.Length + 1) * sizeof(ulong) << 48, .. body];

    /// <summary>A record that is no sample: its fields, any text, and the trailer with the time.</summary>
    public static ulong[] ReportOf(PerfRecordType type, int misc, ulong time, ulong[] fields, string? text = null)
    {
        byte[] bytes = text is null ? [] : [.. System.Text.Encoding.UTF8.GetBytes(text), .. new byte[8]];
        return RecordOf(type, misc, [.. fields, .. MemoryMarshal.Cast<byte, ulong>(bytes), 0, time, 0, 0, 0]);
    }

    /// <summary>Clears the ring, and gives a reader that starts at this position.</summary>
    public RingReader Restart(ulong position = 0)
    {
        new Span<ulong>(_data, Words).Clear();
        _page->DataTail = Head = position;
        return new RingReader(_page, _data, Words);
    }

    public bool TryWrite(ReadOnlySpan<ulong> words)
    {
        ulong head = Head, size = (ulong)words.Length * sizeof(ulong);
        if (head + size - Volatile.Read(ref _page->DataTail) > (ulong)Words * sizeof(ulong))
            return false;

        for (int i = 0; i < words.Length; i++)
            _data[(head / sizeof(ulong) + (ulong)i) % (ulong)Words] = words[i];
        Volatile.Write(ref Head, head + size);
        return true;
    }

    public void Dispose() => _memory.Dispose();
}
