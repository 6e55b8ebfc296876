using System.Runtime.InteropServices;

namespace PmcNet.Profiling.Symbols;

/// <summary>One event of a runtime. Its spans are valid only while it is handled.</summary>
internal ref struct TraceEvent
{
    public string Provider;
    public int Id, Thread;

    /// <summary>In nanoseconds, on the clock that the kernel's records have.</summary>
    public long Time;

    /// <summary>The events of its thread that the runtime dropped just before it.</summary>
    public long LostBefore;

    /// <summary>The return addresses of its managed frames, from the innermost.</summary>
    public ReadOnlySpan<ulong> Stack;

    public ByteCursor Payload;
}

/// <summary>Takes one event of a trace.</summary>
internal delegate void TraceEventHandler(in TraceEvent e);

/// <summary>Reads the events of an EventPipe trace as it arrives, in versions 4 and 5 of the NetTrace format.</summary>
/// <remarks>The TraceEvent library reads it too, but it loads OpenSSL and cannot be trimmed.</remarks>
/// <param name="handle">Gets the events in the order of the trace, which is by time only within each thread.</param>
internal sealed class NetTrace(TraceEventHandler handle)
{
    private const byte EndOfTrace = 1, BeginObject = 5, EndObject = 6;
    private const int TraceObjectBytes = 48, GuidBytes = 16, CompressedHeaders = 1;

    private readonly Dictionary<ulong, (string Provider, int EventId)> _kinds = [];
    private readonly Dictionary<ulong, ulong[]> _stacks = [];
    private readonly Dictionary<ulong, uint> _sequences = [];
    private long _offset;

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

    public bool HasEnded { get; private set; }

    private static ReadOnlySpan<byte> Signature => "Nettrace\x14\0\0\0!FastSerialization.1"u8;

    /// <summary>Reads the whole blocks among these bytes, and returns their size. The rest must begin the next call's bytes.</summary>
    /// <exception cref="InvalidDataException">The trace is damaged, or in another version of the format.</exception>
    /// <exception cref="EndOfStreamException">A block is too short for what it should hold.</exception>
    public int Read(ReadOnlySpan<byte> bytes)
    {
        int used = 0;
        while (!HasEnded && used < bytes.Length
            && Frame(bytes[used..], out ReadOnlySpan<byte> type, out ByteCursor block) is > 0 and int size)
        {
            (used, _offset) = (used + size, _offset + size);
            if (type.SequenceEqual("StackBlock"u8))
                ReadStacks(block);
            else if (type.SequenceEqual("SPBlock"u8))
                ReadSequencePoint(block);
            else if (type.SequenceEqual("MetadataBlock"u8) || type.SequenceEqual("EventBlock"u8))
                ReadEvents(block, isMetadata: type[0] == 'M');
        }

        return used;
    }

    private static void Require(bool condition)
    {
        if (!condition)
            throw new InvalidDataException();
    }

    /// <summary>The size of the next object, or 0 if it has not all arrived.</summary>
    private int Frame(ReadOnlySpan<byte> bytes, out ReadOnlySpan<byte> type, out ByteCursor block)
    {
        var trace = new ByteCursor(bytes);
        type = default;
        block = default;
        try
        {
            Require(_offset > 0 || trace.Take(Signature.Length).SequenceEqual(Signature));
            byte tag = trace.Read<byte>();
            if (HasEnded = tag == EndOfTrace)
                return bytes.Length - trace.Remaining;

            // Each object begins with its type: two tags, two version numbers and a name.
            Require(tag == BeginObject);
            trace.Take(2 + 2 * sizeof(int));
            type = trace.Take(trace.Read<int>());
            Require(trace.Read<byte>() == EndObject);

            // A block's content is aligned to four bytes from the start of the trace.
            bool isBlock = !type.SequenceEqual("Trace"u8);
            int size = isBlock ? trace.Read<int>() : TraceObjectBytes;
            trace.Take(isBlock ? (int)(trace.Remaining - bytes.Length - _offset) & 3 : 0);
            block = new ByteCursor(trace.Take(size));
            Require(trace.Read<byte>() == EndObject);
            return bytes.Length - trace.Remaining;
        }
        catch (EndOfStreamException)
        {
            return 0;
        }
    }

    /// <summary>The ids begin again from time to time, so the table stays small.</summary>
    private void ReadStacks(ByteCursor block)
    {
        ulong id = block.Read<uint>();
        for (int left = block.ReadCount<uint>(sizeof(uint)); left > 0; left--)
            _stacks[id++] = MemoryMarshal.Cast<byte, ulong>(block.Take(block.ReadCount<uint>(1))).ToArray();
    }

    /// <summary>It has the number of each thread's last event, and so reveals the losses that no later event does.</summary>
    private void ReadSequencePoint(ByteCursor block)
    {
        long time = block.Read<long>();
        for (int left = block.ReadCount<uint>(sizeof(ulong) + sizeof(uint)); left > 0; left--)
        {
            (ulong writer, uint sequence) = (block.Read<ulong>(), block.Read<uint>());
            if (_sequences.TryGetValue(writer, out uint last) && (int)(sequence - last) is > 0 and int lost)
            {
                _sequences[writer] = sequence;
                handle(new TraceEvent { Provider = "", Thread = (int)writer, Time = time, LostBefore = lost });
            }
        }
    }

    /// <summary>Each record of metadata defines a kind of event.</summary>
    private void ReadEvents(ByteCursor block, bool isMetadata)
    {
        int headerBytes = block.Read<ushort>();
        Require((block.Read<ushort>() & CompressedHeaders) != 0);
        block.Take(headerBytes - 2 * sizeof(ushort));
        ulong kindId = 0, time = 0, payloadBytes = 0, writer = 0, thread = 0, stackId = 0;
        for (uint sequence = 1; block.Remaining > 0; sequence++)
        {
            var fields = (HeaderFields)block.Read<byte>();
            kindId = fields.HasFlag(HeaderFields.MetadataId) ? block.ReadVarInt() : kindId;
            if (fields.HasFlag(HeaderFields.SequenceAndCaptureThread))
                (sequence, writer, _) = (sequence + (uint)block.ReadVarInt(), block.ReadVarInt(), block.ReadVarInt());
            thread = fields.HasFlag(HeaderFields.ThreadId) ? block.ReadVarInt() : thread;
            stackId = fields.HasFlag(HeaderFields.StackId) ? block.ReadVarInt() : stackId;
            time += block.ReadVarInt();
            block.Take(fields.HasFlag(HeaderFields.ActivityId) ? GuidBytes : 0);
            block.Take(fields.HasFlag(HeaderFields.RelatedActivityId) ? GuidBytes : 0);
            payloadBytes = fields.HasFlag(HeaderFields.PayloadSize) ? block.ReadVarInt() : payloadBytes;
            var payload = new ByteCursor(block.Take((int)Math.Min(payloadBytes, int.MaxValue)));
            if (isMetadata)
            {
                _kinds[payload.Read<uint>()] = (payload.ReadString(), payload.Read<int>());
            }
            else if (_kinds.TryGetValue(kindId, out var kind))
            {
                ref uint last = ref CollectionsMarshal.GetValueRefOrAddDefault(_sequences, writer, out bool isKnown);
                long lost = isKnown ? Math.Max((int)(sequence - last) - 1L, 0) : 0;
                last = sequence;
                handle(new TraceEvent
                {
                    Provider = kind.Provider,
                    Id = kind.EventId,
                    Thread = (int)thread,
                    Time = (long)time,
                    LostBefore = lost,
                    Stack = _stacks.GetValueOrDefault(stackId),
                    Payload = payload,
                });
            }
        }
    }
}
