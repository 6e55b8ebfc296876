using System.Runtime.InteropServices;
using PmcNet.Interop;
using static System.FormattableString;

namespace PmcNet.Profiling.PerfFiles;

/// <summary>
/// Gives the kernel's records their events, and puts them in order of time. A recorder empties each CPU's buffer in turn and then marks
/// the end of a round, so once a round has ended, nothing older than the previous round's records can follow.
/// </summary>
internal sealed class TimeOrder(RecordStream stream)
{
    public const int MaxWaitingBytes = 256 << 20;

    private readonly List<Entry> _waiting = [];
    private byte[] _bytes = new byte[1 << 16], _spare = [];
    private int _used, _next, _due;
    private long _latest, _latestOfLastRound, _delivered, _late, _strays;
    private bool _hasEnded, _isSorted = true;

    public IEnumerable<string> Notes
    {
        get
        {
            if (_strays > 0)
                yield return Invariant($"{_strays:N0} samples were skipped, because they are of no event that the file describes.");
            if (_late > 0)
                yield return Invariant($"{_late:N0} records came out of order, so some names or delays may be wrong.");
        }
    }

    /// <exception cref="InvalidDataException">The file is damaged.</exception>
    public bool Next(out FileRecord record)
    {
        while (_next == _due)
        {
            DropDelivered();
            if (_hasEnded)
            {
                record = default;
                return false;
            }

            if (!stream.Next(out record))
            {
                _hasEnded = true;
                Release(long.MaxValue);
            }
            else if (record.Type == PerfFormat.FinishedRound)
            {
                Release(_latestOfLastRound);
                _latestOfLastRound = _latest;
            }
            else if (record.Type < PerfFormat.Attr && Identify(ref record))
            {
                // What the recorder wrote of existing processes has no time.
                if (record.Time <= 0)
                    return true;
                Hold(record);
            }
        }

        Entry entry = _waiting[_next++];
        record = new FileRecord(_bytes.AsSpan(entry.Start, entry.Length), entry.Offset) { Event = entry.Event, Time = entry.Time };
        _late += entry.Time < _delivered ? 1 : 0;
        _delivered = Math.Max(_delivered, entry.Time);
        return true;
    }

    /// <summary>False for a sample of an unknown event.</summary>
    private bool Identify(ref FileRecord record)
    {
        List<RecordedEvent> events = stream.Header.Events;
        if (events.Count == 0)
            throw stream.Damaged(record.Offset, "a record comes before any event");

        bool isSample = record.Type == PerfRecordType.Sample;
        RecordedEvent? owner = events[0];
        if (events.Count > 1 && isSample && owner.IdWord < 0)
            throw stream.Damaged(record.Offset, "a sample does not say which of the events it is of");
        if (events.Count > 1 && WordOf(record, isSample, isSample ? owner.IdWord : owner.IdWordFromEnd) is not 0 and ulong id)
            owner = stream.Header.Find(id) ?? (isSample ? null : owner);
        if (owner is null)
        {
            _strays++;
            return false;
        }

        long time = (long)WordOf(record, isSample, isSample ? owner.TimeWord : owner.TimeWordFromEnd);
        record = record with { Event = owner, Time = Math.Max(time, 0) };
        return true;
    }

    /// <summary>A sample's fields are counted from its start, and those of other records from their end. The word -1 is 0.</summary>
    private ulong WordOf(in FileRecord record, bool isSample, int word)
    {
        int at = isSample ? (word + 1) * sizeof(ulong) : record.Bytes.Length - (word + 1) * sizeof(ulong);
        return word < 0 ? 0
            : at >= PerfFormat.RecordHeaderBytes && at + sizeof(ulong) <= record.Bytes.Length
            ? MemoryMarshal.Read<ulong>(record.Bytes[at..])
            : throw stream.Damaged(record.Offset, "a record is too short for its event's fields");
    }

    private void Hold(in FileRecord record)
    {
        if (_used + record.Bytes.Length > _bytes.Length)
            Array.Resize(ref _bytes, 2 * _bytes.Length);
        record.Bytes.CopyTo(_bytes.AsSpan(_used));
        _waiting.Add(new Entry(record.Time, record.Offset, _used, record.Bytes.Length, record.Event!));
        (_used, _isSorted, _latest) = (_used + record.Bytes.Length, _isSorted && record.Time >= _latest, Math.Max(_latest, record.Time));
        if (_used > MaxWaitingBytes - ushort.MaxValue)
        {
            Release(long.MaxValue);
            _due = (_due + 1) / 2;
        }
    }

    private void Release(long until)
    {
        if (!_isSorted)
            _waiting.Sort();
        _isSorted = true;
        while (_due < _waiting.Count && _waiting[_due].Time <= until)
            _due++;
    }

    private void DropDelivered()
    {
        if (_due == 0)
            return;

        _waiting.RemoveRange(0, _due);
        (_used, _next, _due) = (0, 0, 0);
        _spare = _spare.Length < _bytes.Length ? new byte[_bytes.Length] : _spare;
        foreach (ref Entry entry in CollectionsMarshal.AsSpan(_waiting))
        {
            _bytes.AsSpan(entry.Start, entry.Length).CopyTo(_spare.AsSpan(_used));
            (entry, _used) = (entry with { Start = _used }, _used + entry.Length);
        }

        (_bytes, _spare) = (_spare, _bytes);
    }

    private readonly record struct Entry(long Time, long Offset, int Start, int Length, RecordedEvent Event) : IComparable<Entry>
    {
        public int CompareTo(Entry other) => Time != other.Time ? Time.CompareTo(other.Time) : Offset.CompareTo(other.Offset);
    }
}
