using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Text;

namespace PmcNet.Profiling;

/// <summary>Reads binary values in turn. It throws <see cref="EndOfStreamException"/> rather than read past the end.</summary>
internal ref struct ByteCursor(ReadOnlySpan<byte> bytes)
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

    /// <summary>The same with a sign, which is the last byte's highest bit.</summary>
    public long ReadSignedVarInt()
    {
        int before = Remaining;
        long value = (long)ReadVarInt();
        int unused = Math.Max(64 - 7 * (before - Remaining), 0);
        return value << unused >> unused;
    }

    /// <summary>UTF-16, up to a null character.</summary>
    public string ReadString()
    {
        int length = MemoryMarshal.Cast<byte, char>(_rest).IndexOf('\0');
        return length < 0 ? throw new EndOfStreamException() : new string(MemoryMarshal.Cast<byte, char>(Take(2 * length + 2))[..length]);
    }

    /// <summary>UTF-8, up to a null byte or the end.</summary>
    public string ReadUtf8()
    {
        int length = _rest.IndexOf((byte)0);
        return TextOf(Take(length < 0 ? _rest.Length : length + 1));
    }

    /// <summary>Reads a number of items, and makes sure that the rest could hold them before anything is allocated for them.</summary>
    public int ReadCount<T>(int bytesEach)
        where T : unmanaged, IBinaryInteger<T>, IUnsignedNumber<T> =>
        ulong.CreateTruncating(Read<T>()) is var count && count <= (ulong)(_rest.Length / bytesEach) ? (int)count
            : throw new EndOfStreamException();

    public ReadOnlySpan<ulong> TakeWords(int count) => MemoryMarshal.Cast<byte, ulong>(Take(count * sizeof(ulong)));

    /// <summary>The UTF-8 text of a field that is padded with null bytes.</summary>
    public static string TextOf(ReadOnlySpan<byte> field) =>
        Encoding.UTF8.GetString(field.IndexOf((byte)0) is >= 0 and int end ? field[..end] : field);
}
