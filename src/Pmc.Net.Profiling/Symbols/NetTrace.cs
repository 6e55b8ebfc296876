using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace PmcNet.Profiling.Symbols;

/// <summary>Takes one event of a trace.</summary>
internal delegate void TraceEventHandler(string provider, int eventId, long time, TraceCursor payload);

/// <summary>Reads the events of an EventPipe trace, in versions 4 and 5 of the NetTrace format.</summary>
/// <remarks>The TraceEvent library reads it too, but it loads OpenSSL and cannot be trimmed.</remarks>
internal static class NetTrace
{
    private const byte EndOfTrace = 1, BeginObject = 5, EndObject = 6;
    private const int TraceObjectBytes = 48, GuidBytes = 16, CompressedHeaders = 1;

    /// <summary>The fields that an event's header has. The others repeat from the previous event of the block.</summary>
    [Flags]
    private enum HeaderFields : byte
    {
        MetadataId = 1,
        SequenceAndCaptureThread = 2,
        ThreadId = 4,
        StackId = 8,
        ActivityId = 16,
        RelatedActivityId = 32,
        PayloadSize = 128,
    }

    private static ReadOnlySpan<byte> Signature => "Nettrace\x14\0\0\0!FastSerialization.1"u8;

    /// <summary>Hands over the events in the order of the trace, which is by time only within each thread.</summary>
    /// <exception cref="EndOfStreamException">The trace breaks off. The events before that have been handed over.</exception>
    /// <exception cref="InvalidDataException">The trace is damaged, or in another version of the format.</exception>
    public static void Read(ReadOnlySpan<byte> bytes, TraceEventHandler handle)
    {
        var trace = new TraceCursor(bytes);
        Require(trace.Take(Signature.Length).SequenceEqual(Signature));
        Dictionary<ulong, (string Provider, int EventId)> kinds = [];
        for (byte tag; (tag = trace.Read<byte>()) != EndOfTrace; Require(trace.Read<byte>() == EndObject))
        {
            // Each object begins with its type: two tags, two version numbers and a name.
            Require(tag == BeginObject);
            trace.Take(2 + 2 * sizeof(int));
            ReadOnlySpan<byte> type = trace.Take(trace.Read<int>());
            Require(trace.Read<byte>() == EndObject);
            if (type.SequenceEqual("Trace"u8))
            {
                trace.Take(TraceObjectBytes);
                continue;
            }

            // A block's content is aligned to four bytes from the start of the trace.
            int size = trace.Read<int>();
            trace.Take((trace.Remaining - bytes.Length) & 3);
            var block = new TraceCursor(trace.Take(size));
            if (type.SequenceEqual("MetadataBlock"u8))
                ReadBlock(block, kinds, handle: null);
            else if (type.SequenceEqual("EventBlock"u8))
                ReadBlock(block, kinds, handle);
        }
    }

    /// <summary>Without a handler the block is metadata, whose records each define a kind of event.</summary>
    private static void ReadBlock(TraceCursor block, Dictionary<ulong, (string Provider, int EventId)> kinds, TraceEventHandler? handle)
    {
        int headerBytes = block.Read<ushort>();
        Require((block.Read<ushort>() & CompressedHeaders) != 0);
        block.Take(headerBytes - 2 * sizeof(ushort));
        ulong kindId = 0, time = 0, payloadBytes = 0;
        while (block.Remaining > 0)
        {
            var fields = (HeaderFields)block.Read<byte>();
            kindId = fields.HasFlag(HeaderFields.MetadataId) ? block.ReadVarInt() : kindId;
            block.SkipVarInts(fields.HasFlag(HeaderFields.SequenceAndCaptureThread) ? 3 : 0);
            block.SkipVarInts(fields.HasFlag(HeaderFields.ThreadId) ? 1 : 0);
            block.SkipVarInts(fields.HasFlag(HeaderFields.StackId) ? 1 : 0);
            time += block.ReadVarInt();
            block.Take(fields.HasFlag(HeaderFields.ActivityId) ? GuidBytes : 0);
            block.Take(fields.HasFlag(HeaderFields.RelatedActivityId) ? GuidBytes : 0);
            payloadBytes = fields.HasFlag(HeaderFields.PayloadSize) ? block.ReadVarInt() : payloadBytes;
            var payload = new TraceCursor(block.Take((int)Math.Min(payloadBytes, int.MaxValue)));
            if (handle is null)
                kinds[payload.Read<uint>()] = (payload.ReadString(), payload.Read<int>());
            else if (kinds.TryGetValue(kindId, out var kind))
                handle(kind.Provider, kind.EventId, (long)time, payload);
        }
    }

    private static void Require(bool condition)
    {
        if (!condition)
            throw new InvalidDataException();
    }
}

/// <summary>Reads a trace's values in turn. It throws <see cref="EndOfStreamException"/> rather than read past the end.</summary>
internal ref struct TraceCursor(ReadOnlySpan<byte> bytes)
{
    private ReadOnlySpan<byte> _rest = bytes;

    public readonly int Remaining => _rest.Length;

    public ReadOnlySpan<byte> Take(int count)
    {
        ReadOnlySpan<byte> taken = (uint)count <= (uint)_rest.Length ? _rest[..count] : throw new EndOfStreamException();
        _rest = _rest[count..];
        return taken;
    }

    public T Read<T>()
        where T : unmanaged => MemoryMarshal.Read<T>(Take(Unsafe.SizeOf<T>()));

    /// <summary>Seven bits a byte, the lowest first.</summary>
    public ulong ReadVarInt()
    {
        ulong value = 0;
        for (int shift = 0; shift < 64; shift += 7)
        {
            byte next = Read<byte>();
            value |= (ulong)(next & 0x7F) << shift;
            if (next < 0x80)
                return value;
        }

        throw new InvalidDataException();
    }

    public void SkipVarInts(int count)
    {
        for (int i = 0; i < count; i++)
            ReadVarInt();
    }

    /// <summary>UTF-16, up to a null character.</summary>
    public string ReadString()
    {
        int length = MemoryMarshal.Cast<byte, char>(_rest).IndexOf('\0');
        return length < 0 ? throw new EndOfStreamException() : new string(MemoryMarshal.Cast<byte, char>(Take(2 * length + 2))[..length]);
    }
}
