using System.Numerics;
using static System.FormattableString;

namespace PmcNet;

/// <summary>The size and associativity of a simulated cache. Its lines have 64 bytes, and the least recently used is replaced.</summary>
public sealed record CacheGeometry
{
    private const int LineBytes = 64, MostWays = 32;

    /// <param name="bytes">The size. Divided by 64 times the ways, it must be a power of two, which is the number of sets.</param>
    /// <param name="ways">The lines in each set, from 1 to 32.</param>
    /// <exception cref="ArgumentException">No cache has this geometry.</exception>
    public CacheGeometry(int bytes, int ways)
    {
        if (FlawOf(bytes, ways) is { } flaw)
            throw new ArgumentException(flaw, ways is < 1 or > MostWays ? nameof(ways) : nameof(bytes));
        (Bytes, Ways) = (bytes, ways);
    }

    /// <summary>The size.</summary>
    public int Bytes { get; }

    /// <summary>The number of lines in each set.</summary>
    public int Ways { get; }

    /// <summary>The logarithm of the number of sets, in the byte above the ways.</summary>
    internal ulong Shape => (uint)(BitOperations.Log2((uint)(Bytes / LineBytes / Ways)) << 8 | Ways);

    /// <summary>The size and the ways, as in <c>32K/8</c>.</summary>
    public override string ToString() => Invariant($"{SizeText(Bytes)}/{Ways}");

    internal static string SizeText(long bytes) =>
        bytes % (1 << 20) == 0 ? Invariant($"{bytes >> 20}M") : bytes % 1024 == 0 ? Invariant($"{bytes >> 10}K") : Invariant($"{bytes}");

    internal static string? FlawOf(long bytes, int ways)
    {
        if (ways is < 1 or > MostWays)
            return Invariant($"A cache has from 1 to {MostWays} ways, not {ways}.");

        long set = LineBytes * ways, fitting = set << BitOperations.Log2((ulong)Math.Max(bytes / set, 1));
        return bytes == fitting ? null
            : Invariant($"{bytes} bytes in {ways} ways of {LineBytes}-byte lines do not make a number of sets that is a power of two. ")
                + $"Take {SizeText(fitting)} or {SizeText(2 * fitting)}.";
    }
}
