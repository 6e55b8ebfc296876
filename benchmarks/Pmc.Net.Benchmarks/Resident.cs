using System.Runtime.InteropServices;

namespace PmcNet.Benchmarks;

internal static class Resident
{
    /// <summary>How much of a range of addresses is in memory.</summary>
    public static long Bytes(ulong start, int length)
    {
        byte[] pages = new byte[length / Environment.SystemPageSize];
        return length == 0 || mincore(start, (nuint)length, pages) == 0
            ? pages.Count(page => (page & 1) != 0) * (long)Environment.SystemPageSize
            : throw new InvalidOperationException("The range is not mapped.");
    }

    [DllImport("libc")]
    private static extern int mincore(ulong start, nuint length, [Out] byte[] pages);
}
