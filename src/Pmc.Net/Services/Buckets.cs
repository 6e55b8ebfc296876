using System.Numerics;

namespace PmcNet.Services;

/// <summary>
/// The layout of a histogram with 16 buckets for each power of two, so that a bucket's middle is within 1/32 of its values.
/// </summary>
internal static class Buckets
{
    public const int Count = (64 - FineBits) << FineBits;

    private const int FineBits = 4;

    /// <summary>Negative values, which only a level can have, share the bucket of 0.</summary>
    public static int IndexOf(long value)
    {
        value = Math.Max(value, 0);
        int shift = Math.Max(BitOperations.Log2((ulong)value) - FineBits, 0);
        return (shift << FineBits) + (int)(value >> shift);
    }

    /// <summary>The middle of the bucket that holds the value of this rank, counted from 1.</summary>
    public static long ValueAtRank(long[] buckets, long rank)
    {
        int index = 0;
        while ((rank -= buckets[index]) > 0)
            index++;

        int shift = Math.Max((index >> FineBits) - 1, 0);
        return ((long)(index - (shift << FineBits)) << shift) + ((1L << shift) >> 1);
    }
}
