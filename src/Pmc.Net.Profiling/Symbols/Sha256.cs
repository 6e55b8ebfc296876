using System.Buffers.Binary;
using System.Runtime.CompilerServices;
using static System.Numerics.BitOperations;

namespace PmcNet.Profiling.Symbols;

/// <summary>SHA-256, as FIPS 180-4 defines it, to check PDBs and source files. The framework's version would load OpenSSL.</summary>
internal static class Sha256
{
    private const int BlockBytes = 64, Rounds = 64;

    private static readonly int[] Primes =
        [.. Enumerable.Range(2, 310).Where(number => Enumerable.Range(2, number - 2).All(divisor => number % divisor != 0))];

    private static readonly uint[] InitialState = [.. Primes.Take(8).Select(prime => Fraction(Math.Sqrt(prime)))];
    private static readonly uint[] RoundConstants = [.. Primes.Select(prime => Fraction(Math.Cbrt(prime)))];

    public static byte[] Of(ReadOnlySpan<byte> bytes)
    {
        uint[] state = [.. InitialState];
        int whole = bytes.Length - bytes.Length % BlockBytes, rest = bytes.Length - whole;
        Compress(state, bytes[..whole]);

        // The message ends with a set bit, zeros, and its length in bits.
        Span<byte> tail = new byte[rest + 1 + sizeof(long) > BlockBytes ? 2 * BlockBytes : BlockBytes];
        bytes[whole..].CopyTo(tail);
        tail[rest] = 0x80;
        BinaryPrimitives.WriteInt64BigEndian(tail[^sizeof(long)..], 8L * bytes.Length);
        Compress(state, tail);

        byte[] hash = new byte[state.Length * sizeof(uint)];
        for (int i = 0; i < state.Length; i++)
            BinaryPrimitives.WriteUInt32BigEndian(hash.AsSpan(i * sizeof(uint)), state[i]);
        return hash;
    }

    private static uint Fraction(double root) => (uint)Math.ScaleB(root - Math.Floor(root), 32);

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static void Compress(uint[] state, ReadOnlySpan<byte> blocks)
    {
        Span<uint> words = stackalloc uint[Rounds];
        for (uint[] constants = RoundConstants; !blocks.IsEmpty; blocks = blocks[BlockBytes..])
        {
            for (int i = 0; i < 16; i++)
                words[i] = BinaryPrimitives.ReadUInt32BigEndian(blocks[(i * sizeof(uint))..]);
            for (int i = 16; i < Rounds; i++)
            {
                (uint early, uint late) = (words[i - 15], words[i - 2]);
                words[i] = words[i - 16] + (RotateRight(early, 7) ^ RotateRight(early, 18) ^ (early >> 3))
                    + words[i - 7] + (RotateRight(late, 17) ^ RotateRight(late, 19) ^ (late >> 10));
            }

            var (a, b, c, d, e, f, g, h) = (state[0], state[1], state[2], state[3], state[4], state[5], state[6], state[7]);
            for (int i = 0; i < Rounds; i++)
            {
                uint first = h + (RotateRight(e, 6) ^ RotateRight(e, 11) ^ RotateRight(e, 25)) + ((e & f) ^ (~e & g));
                uint second = (RotateRight(a, 2) ^ RotateRight(a, 13) ^ RotateRight(a, 22)) + ((a & b) ^ (a & c) ^ (b & c));
                first += constants[i] + words[i];
                (a, b, c, d, e, f, g, h) = (first + second, a, b, c, d + first, e, f, g);
            }

            ReadOnlySpan<uint> sums = [a, b, c, d, e, f, g, h];
            for (int i = 0; i < state.Length; i++)
                state[i] += sums[i];
        }
    }
}
