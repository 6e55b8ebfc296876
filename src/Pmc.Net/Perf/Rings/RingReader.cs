using PmcNet.Interop;

namespace PmcNet.Perf;

/// <summary>Takes records from a ring that the kernel writes. Its owner keeps the memory mapped.</summary>
/// <param name="page">The page with the head and the tail.</param>
/// <param name="data">The ring.</param>
/// <param name="words">Its length, a power of two.</param>
internal sealed unsafe class RingReader(PerfEventMmapPage* page, ulong* data, int words)
{
    private ulong[] _joined = [];
    private ulong _head = page->DataTail, _tail = page->DataTail, _previousHead;

    // The words of the record at the tail, once Peek has checked it.
    private int _length;

    /// <summary>How often a corrupt header forced the ring's unread records to be discarded.</summary>
    public long Damaged { get; private set; }

    /// <summary>The record at the tail was there before the last <see cref="Refresh"/>.</summary>
    public bool IsLeftOver => _tail < _previousHead;

    /// <summary>Whether the ring was over 3/4 full when records last arrived, so that some may have been dropped.</summary>
    public bool WasCrowded { get; private set; }

    private ReadOnlySpan<ulong> Data => new(data, words);

    private int TailIndex => (int)(_tail / sizeof(ulong)) & (words - 1);

    /// <summary>Reads the ring's head. The acquire ordering keeps the records from being read before it.</summary>
    public void Refresh()
    {
        (_previousHead, _head) = (_head, Volatile.Read(ref page->DataHead));
        if (_head != _previousHead)
            WasCrowded = _head - _tail > (ulong)words * sizeof(ulong) / 4 * 3;
    }

    /// <summary>Checks the next record and gives its time, which is 0 if it has none. False if there is no record.</summary>
    public bool Peek(out long time)
    {
        time = 0;
        ulong available = _head - _tail;
        if (available == 0)
            return false;

        ulong header = Data[TailIndex], size = header >> 48;
        if (size == 0 || (size | _tail) % sizeof(ulong) != 0 || size > available || available > (ulong)words * sizeof(ulong))
        {
            // The header is corrupt, so the next record cannot be found. Skip to the head.
            Damaged++;
            Volatile.Write(ref page->DataTail, _tail = _head);
            return false;
        }

        _length = (int)size / sizeof(ulong);
        int word = (PerfRecordType)(uint)header == PerfRecordType.Sample ? RecordParser.SampleTimeWord : _length - RecordParser.TimeFromEnd;
        if (word > 0 && word < _length)
            time = (long)Data[(TailIndex + word) & (words - 1)];
        return true;
    }

    /// <summary>The record that <see cref="Peek"/> found, valid until <see cref="Release"/>. One that wraps is copied.</summary>
    public Record Take()
    {
        ReadOnlySpan<ulong> toEnd = Data[TailIndex..];
        if (_length <= toEnd.Length)
            return new Record(toEnd[.._length]);

        if (_joined.Length < _length)
            _joined = new ulong[Math.Max(_length * 2, 256)];
        toEnd.CopyTo(_joined);
        Data[..(_length - toEnd.Length)].CopyTo(_joined.AsSpan(toEnd.Length));
        return new Record(_joined.AsSpan(0, _length));
    }

    /// <summary>Frees the record's space. The release ordering keeps the kernel from overwriting it while it is read.</summary>
    public void Release() => Volatile.Write(ref page->DataTail, _tail += (ulong)_length * sizeof(ulong));
}
