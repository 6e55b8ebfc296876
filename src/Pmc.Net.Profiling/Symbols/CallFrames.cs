using System.Runtime.InteropServices;

namespace PmcNet.Profiling.Symbols;

/// <summary>How to find a function's caller on x64. The return address lies just below the caller's stack pointer.</summary>
/// <param name="IsFromFramePointer">The caller's stack pointer is <paramref name="Offset"/> above rbp, or else that far above rsp.</param>
/// <param name="Offset">In bytes.</param>
/// <param name="SavedFramePointer">Where the caller's rbp lies, from the caller's stack pointer. It is 0 if rbp still holds it.</param>
internal readonly record struct FrameRule(bool IsFromFramePointer, long Offset, long SavedFramePointer)
{
    /// <summary>That of a function that keeps a frame pointer, as all managed code does.</summary>
    public static FrameRule Usual => new(true, 16, -16);

    /// <summary>There is no caller.</summary>
    public static FrameRule Outermost => default;

    /// <summary>The table needs more than rbp and rsp, as that of a signal's frame does.</summary>
    public static FrameRule Unknown => new(false, -1, 0);
}

/// <summary>Reads the unwinding tables of an x64 ELF file: <c>.eh_frame</c>, by way of its index.</summary>
internal sealed class CallFrames
{
    private const uint LoadSegment = 1, IndexSegment = 0x6474e550;
    private const int IndexHeaderBytes = 12, MaxIndexBytes = 64 << 20, MaxEntryBytes = 1 << 16, MaxRemembered = 64;
    private const byte RelativeInt32 = 0x1b;
    private const ulong Rbp = 6, Rsp = 7, ReturnAddress = 16;

    private readonly string _path;
    private readonly ElfSegment[] _segments;
    private readonly ulong _indexAddress;
    private readonly int[] _starts = [], _entries = [];

    public CallFrames(string path)
    {
        (_path, _segments) = (path, ElfSegment.ReadAll((offset, length) => CodeBytes.FromFile(path, offset, length)));
        ElfSegment index = Array.Find(_segments, segment => segment.Type == IndexSegment);

        // Every linker writes the index with these encodings: pairs of 32-bit offsets from its own address.
        if (CodeBytes.FromFile(path, index.Offset, (int)Math.Min(index.Size, MaxIndexBytes)) is [1, RelativeInt32, 0x03, 0x3b, ..] bytes)
        {
            int[] pairs = MemoryMarshal.Cast<byte, int>(bytes.AsSpan(Math.Min(IndexHeaderBytes, bytes.Length))).ToArray();
            (_indexAddress, _starts, _entries) =
                (index.Address, [.. pairs.Where((_, i) => i % 2 == 0)], [.. pairs.Where((_, i) => i % 2 == 1)]);
        }
    }

    /// <summary>Null if the tables say nothing of the instruction at this offset in the file.</summary>
    public FrameRule? Find(ulong fileOffset)
    {
        ElfSegment code = Array.Find(_segments, segment => segment.Type == LoadSegment && fileOffset - segment.Offset < segment.Size);
        long place = (long)(fileOffset - code.Offset + code.Address - _indexAddress);
        int at = Array.BinarySearch(_starts, (int)place) is var found && found >= 0 ? found : ~found - 1;
        try
        {
            return code.Size == 0 || (uint)at >= _entries.Length ? null
                : Interpret(_indexAddress + (ulong)_entries[at], place - _starts[at]);
        }
        catch (Exception e) when (e is EndOfStreamException or InvalidDataException)
        {
            return FrameRule.Unknown;
        }
    }

    /// <summary>Runs instructions until they have passed <paramref name="distance"/> bytes of the function.</summary>
    private static State Run(ByteCursor program, State state, State initial, long distance, long scale)
    {
        Stack<State> remembered = [];
        while (program.Remaining > 0 && distance >= 0)
        {
            byte code = program.Read<byte>();
            (int operation, ulong low) = code >= 0x40 ? (code & 0xC0, code & 0x3FUL) : (code, 0);
            switch (operation)
            {
                case Op.Advance or Op.Advance1 or Op.Advance2 or Op.Advance4:
                    distance -= operation switch
                    {
                        Op.Advance => (long)low,
                        Op.Advance1 => program.Read<byte>(),
                        Op.Advance2 => program.Read<ushort>(),
                        _ => program.Read<uint>(),
                    };
                    break;
                case Op.Offset or Op.OffsetExtended or Op.SignedOffset:
                    ulong saved = operation == Op.Offset ? low : program.ReadVarInt();
                    long offset = scale * (operation == Op.SignedOffset ? program.ReadSignedVarInt() : (long)program.ReadVarInt());
                    state = saved == Rbp ? state with { SavedRbp = offset } : state;
                    break;
                case Op.Restore or Op.RestoreExtended or Op.SameValue:
                    state = (operation == Op.Restore ? low : program.ReadVarInt()) == Rbp ? state with { SavedRbp = initial.SavedRbp }
                        : state;
                    break;
                case Op.Undefined:
                    state = program.ReadVarInt() == ReturnAddress ? state with { IsOutermost = true } : state;
                    break;
                case Op.Remember when remembered.Count < MaxRemembered:
                    remembered.Push(state);
                    break;
                case Op.Recall when remembered.Count > 0:
                    state = remembered.Pop();
                    break;
                case Op.DefineBase or Op.DefineRegister or Op.DefineOffset:
                    state = operation == Op.DefineOffset ? state : state with { Register = program.ReadVarInt() };
                    state = operation == Op.DefineRegister ? state : state with { Offset = (long)program.ReadVarInt() };
                    break;
                case Op.ArgumentsSize:
                    program.ReadVarInt();
                    break;
                case not Op.Nothing:
                    throw new InvalidDataException();
            }
        }

        return state;
    }

    /// <summary>An entry, without its length.</summary>
    private ByteCursor ReadEntry(ulong address)
    {
        ElfSegment data = Array.Find(_segments, segment => segment.Type == LoadSegment && address - segment.Address < segment.Size);
        ulong offset = address - data.Address + data.Offset;
        uint length = new ByteCursor(CodeBytes.FromFile(_path, offset, sizeof(uint))).Read<uint>();
        return new ByteCursor(CodeBytes.FromFile(_path, offset + sizeof(uint), (int)Math.Min(length, MaxEntryBytes)));
    }

    private FrameRule? Interpret(ulong entryAddress, long distance)
    {
        // A function's entry refers back to one that many share.
        ByteCursor own = ReadEntry(entryAddress);
        ByteCursor shared = ReadEntry(entryAddress + sizeof(uint) - own.Read<uint>());
        shared.Take(sizeof(uint) + 1); // Its mark and its version.
        (string extras, ulong step, long scale, _) =
            (shared.ReadUtf8(), shared.ReadVarInt(), shared.ReadSignedVarInt(), shared.Read<byte>());
        if (step != 1 || extras is not ['z', .., 'R'] || shared.Take((int)shared.ReadVarInt()) is not [.., RelativeInt32])
            return FrameRule.Unknown;

        own.Take(sizeof(int)); // Where the function starts.
        if (distance >= own.Read<uint>())
            return null;

        own.Take((int)own.ReadVarInt());
        State initial = Run(shared, default, default, 0, scale), state = Run(own, initial, initial, distance, scale);
        return state.IsOutermost ? FrameRule.Outermost
            : state is { Register: Rbp or Rsp, Offset: > 0 } ? new FrameRule(state.Register == Rbp, state.Offset, state.SavedRbp)
            : FrameRule.Unknown;
    }

    private readonly record struct State(ulong Register, long Offset, long SavedRbp, bool IsOutermost);

    /// <summary>DWARF's <c>DW_CFA</c> instructions. The last three have an operand in their low six bits.</summary>
    private static class Op
    {
        public const int Nothing = 0, Advance1 = 2, Advance2 = 3, Advance4 = 4, OffsetExtended = 5, RestoreExtended = 6, Undefined = 7;
        public const int SameValue = 8, Remember = 10, Recall = 11, DefineBase = 12, DefineRegister = 13, DefineOffset = 14;
        public const int SignedOffset = 17, ArgumentsSize = 0x2e, Advance = 0x40, Offset = 0x80, Restore = 0xC0;
    }
}
