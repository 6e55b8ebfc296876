using System.Runtime.InteropServices;
using PmcNet.Interop;
using static System.FormattableString;

namespace PmcNet.Profiling.PerfFiles;

/// <summary>Reads perf.data, in the file form or the pipe form, and gives its records as they are stored.</summary>
internal sealed class RecordStream
{
    private const int BufferBytes = 1 << 18;

    private readonly Stream _input;
    private readonly string _path;
    private readonly byte[] _buffer = new byte[BufferBytes];
    private readonly bool _isPipe;
    private int _start, _filled;
    private long _offset, _end = long.MaxValue, _unknownRecords;
    private string? _cut;

    /// <param name="input">The data, which the caller disposes of.</param>
    /// <param name="path">Its name in errors.</param>
    /// <param name="start">Any bytes that have been read from it already.</param>
    /// <exception cref="InvalidDataException">It is damaged, or of a kind that is not read.</exception>
    public RecordStream(Stream input, string path, ReadOnlySpan<byte> start)
    {
        (_input, _path, _filled) = (input, path, start.Length);
        start.CopyTo(_buffer);
        bool hasHeader = Fill(PerfFormat.PipeHeaderBytes);
        if (!PerfFormat.Begins(_buffer.AsSpan(0, _filled)))
            throw new InvalidDataException($"{path} is not a perf.data file.");
        if (!_buffer.AsSpan().StartsWith(PerfFormat.Magic))
            throw Refusal(_buffer[0] == '2' ? "is from a big-endian machine" : "is not in version 2 of perf's format");

        long size = hasHeader ? MemoryMarshal.Read<long>(_buffer.AsSpan(PerfFormat.Magic.Length)) : 0;
        if (size == PerfFormat.PipeHeaderBytes)
            (_isPipe, _start, _offset) = (true, PerfFormat.PipeHeaderBytes, PerfFormat.PipeHeaderBytes);
        else if (size < PerfFormat.FileHeaderBytes || !Fill(PerfFormat.FileHeaderBytes))
            throw Damaged(PerfFormat.Magic.Length, "its header is incomplete");
        else if (input.CanSeek)
            ReadFileHeader();
        else
            throw Refusal("is a pipe that carries the file form of perf.data", "Give the file's path, or record with -o -.");
    }

    public PerfHeader Header { get; } = new();

    /// <summary>What was passed over or is missing. It is complete once the last record has been read.</summary>
    public IEnumerable<string> Notes
    {
        get
        {
            if (_cut is not null)
                yield return _cut;
            if (_unknownRecords + Header.UnknownFeatures > 0)
                yield return Invariant($"Skipped as unknown: {_unknownRecords:N0} records and {Header.UnknownFeatures} features.");
        }
    }

    public InvalidDataException Damaged(long offset, string problem) =>
        new(Invariant($"{_path} is damaged at offset 0x{offset:x}: {problem}."));

    public InvalidDataException Damaged(long offset, Exception cause) =>
        Damaged(offset, cause is FormatException ? cause.Message : "what is stored there is too short for what it should hold");

    /// <summary>Records that describe the events or the machine go to the header, and unknown ones are counted.</summary>
    public bool Next(out FileRecord record)
    {
        while (NextOfAnyType(out record))
        {
            long offset = record.Offset;
            try
            {
                if (!Consume(record))
                    return true;
            }
            catch (Exception e) when (e is EndOfStreamException or FormatException)
            {
                throw Damaged(offset, e);
            }
        }

        return false;
    }

    private InvalidDataException Refusal(string what, string remedy = "perf can read it.") =>
        new($"{_path} {what}, which Pmc.Net does not read. {remedy}");

    private void ReadFileHeader()
    {
        const int AttrsAt = 24, DataAt = 40;
        long[] header = MemoryMarshal.Cast<byte, long>(_buffer.AsSpan(0, PerfFormat.FileHeaderBytes)).ToArray();
        (long entryBytes, long dataOffset, long dataBytes, long length) = (header[2], header[5], header[6], _input.Length);
        Feature[] features =
            [.. Enumerable.Range(0, PerfFormat.FeatureBits).Where(bit => (header[9 + bit / 64] >> bit & 1) != 0).Cast<Feature>()];
        if (features.Contains(Feature.Directory))
            throw Refusal("is part of a recording by several threads", "Record without --threads.");
        if (entryBytes - PerfFormat.SectionBytes is < PerfFormat.ShortestAttr or > PerfFormat.LongestAttr)
            throw Damaged(PerfFormat.PipeHeaderBytes, "the size of an event's attributes is impossible");
        if (dataOffset < PerfFormat.FileHeaderBytes || dataBytes < 0 || dataBytes > long.MaxValue / 2 - dataOffset)
            throw Damaged(DataAt, "the place of the records is impossible");

        ReadEvents(
            header[3], ReadSection(header[3], header[4]) ?? throw Damaged(AttrsAt, "its events lie outside the file"), (int)entryBytes);

        // The size of the records, and all that follows them, is written only when the recording ends.
        if (dataBytes > 0)
            (_end, _cut) = (dataOffset + dataBytes, ReadFeatures(dataOffset + dataBytes, features) ? null : CutAt(length));
        else
            _cut = "The recording was never finished, as when its recorder is killed. This is what it holds, without its build ids.";
        (_input.Position, _offset, _start, _filled) = (Math.Min(dataOffset, length), dataOffset, 0, 0);
    }

    private static string CutAt(long offset) =>
        Invariant($"The file was cut short at offset 0x{offset:x}. This is what it holds up to there, and names may be missing.");

    private void ReadEvents(long offset, byte[] entries, int entryBytes)
    {
        for (int at = 0; at + entryBytes <= entries.Length; at += entryBytes)
        {
            var entry = new ByteCursor(entries.AsSpan(at, entryBytes));
            PerfEventAttr attr = RecordedEvent.ReadAttr(entry.Take(entryBytes - PerfFormat.SectionBytes));
            byte[] ids = ReadSection(entry.Read<long>(), entry.Read<long>())
                ?? throw Damaged(offset + at, "an event's ids lie outside the file");
            try
            {
                Header.AddEvent(attr, MemoryMarshal.Cast<byte, ulong>(ids));
            }
            catch (FormatException e)
            {
                throw Damaged(offset + at, e);
            }
        }
    }

    /// <summary>Returns whether the file holds them all.</summary>
    private bool ReadFeatures(long offset, Feature[] features)
    {
        if (ReadSection(offset, features.Length * PerfFormat.SectionBytes) is not { } table)
            return false;

        var places = new ByteCursor(table);
        foreach (Feature feature in features)
        {
            (long start, long size) = (places.Read<long>(), places.Read<long>());
            if (ReadSection(start, PerfHeader.IsRead(feature) ? size : 0) is not { } section || size > _input.Length - start)
                return false;
            try
            {
                if (size > 0 || !PerfHeader.IsRead(feature))
                    Header.Read(feature, new ByteCursor(section));
            }
            catch (Exception e) when (e is EndOfStreamException or FormatException)
            {
                throw Damaged(start, e);
            }
        }

        return true;
    }

    /// <summary>Null if it is not all within the file.</summary>
    private byte[]? ReadSection(long offset, long size)
    {
        if (offset < 0 || size < 0 || offset > _input.Length - size)
            return null;

        byte[] section = new byte[RequireWithinLimit(offset, size)];
        _input.Position = offset;
        return _input.ReadAtLeast(section, section.Length, throwOnEndOfStream: false) == size ? section : null;
    }

    private int RequireWithinLimit(long offset, long size) => size <= PerfFormat.MaxSectionBytes ? (int)size
        : throw Damaged(offset, Invariant($"a section is larger than the {PerfFormat.MaxSectionBytes >> 20} MiB that can be read"));

    private bool NextOfAnyType(out FileRecord record)
    {
        record = default;
        if (_offset >= _end)
            return false;
        if (!Fill(PerfFormat.RecordHeaderBytes))
            return _filled == _start && _end == long.MaxValue ? false : EndEarly();

        int size = MemoryMarshal.Read<ushort>(_buffer.AsSpan(_start + PerfFormat.RecordHeaderBytes - sizeof(ushort)));
        if (size < PerfFormat.RecordHeaderBytes || size > _end - _offset)
            throw Damaged(_offset, Invariant($"a record cannot be {size} bytes long there"));
        if (!Fill(size))
            return EndEarly();

        record = new FileRecord(_buffer.AsSpan(_start, size), _offset);
        (_start, _offset) = (_start + size, _offset + size);
        return true;
    }

    private bool EndEarly()
    {
        (_cut, _end) = (_cut ?? CutAt(_offset + _filled - _start), _offset);
        return false;
    }

    private bool Fill(int bytes)
    {
        if (_filled - _start >= bytes)
            return true;

        _buffer.AsSpan(_start.._filled).CopyTo(_buffer);
        (_start, _filled) = (0, _filled - _start);
        _filled += _input.ReadAtLeast(_buffer.AsSpan(_filled), bytes - _filled, throwOnEndOfStream: false);
        return _filled >= bytes;
    }

    /// <summary>Reads the data that follows a record and is not part of its size. False if the file ends first.</summary>
    private bool ReadTrailingData(long size, Stream destination)
    {
        if (size < 0 || size > _end - _offset)
            throw new FormatException("the data that follows a record has an impossible size");
        for (int part; size > 0; (size, _start, _offset) = (size - part, _start + part, _offset + part))
        {
            if (!Fill(part = (int)Math.Min(size, BufferBytes)))
                return EndEarly();
            destination.Write(_buffer, _start, part);
        }

        return true;
    }

    private bool Consume(in FileRecord record)
    {
        ByteCursor body = record.Body;
        switch (record.Type)
        {
            case PerfFormat.Attr when _isPipe:
                ByteCursor ahead = body;
                ahead.Take(sizeof(uint));
                int attrBytes = Math.Max(ahead.Read<int>(), PerfFormat.ShortestAttr);
                Header.AddEvent(RecordedEvent.ReadAttr(body.Take(attrBytes)), body.TakeWords(body.Remaining / sizeof(ulong)));
                return true;
            case PerfFormat.Feature when _isPipe:
                // The list ends with a record that has a number and nothing else.
                var feature = (Feature)Math.Min(body.Read<ulong>(), int.MaxValue);
                if (body.Remaining > 0)
                    Header.Read(feature, body);
                return true;
            case PerfFormat.TracingData:
                using (var data = new MemoryStream())
                {
                    if (ReadTrailingData(RequireWithinLimit(record.Offset, body.Read<uint>()), data))
                        Header.Read(Feature.TracingData, new ByteCursor(data.ToArray()));
                }

                return true;
            case PerfFormat.AuxTrace:
                _unknownRecords++;
                ReadTrailingData(body.Read<long>(), Stream.Null);
                return true;
            case PerfFormat.BuildId:
                Header.AddBuildId(record);
                return true;
            case PerfFormat.EventUpdate:
                Header.Update(body);
                return true;
            case PerfFormat.Compressed or PerfFormat.Compressed2:
                throw Refusal("is compressed with Zstandard", "Record without -z, or unpack it with: perf inject -i FILE -o UNPACKED");
            case var other when !PerfFormat.IsKnown(other):
                _unknownRecords++;
                return true;
            default:
                return false;
        }
    }
}
