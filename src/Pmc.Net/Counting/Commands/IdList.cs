namespace PmcNet.Counting;

/// <summary>Lists of processes, threads or CPUs that a user gives.</summary>
internal static class IdList
{
    public static int[] Sorted(IEnumerable<int> ids, int least, string parameter)
    {
        ArgumentNullException.ThrowIfNull(ids, parameter);
        int[] sorted = [.. ids.Distinct().Order()];
        return sorted.Length == 0 ? throw new ArgumentException("The list is empty.", parameter)
            : sorted[0] < least ? throw new ArgumentOutOfRangeException(
                parameter, FormattableString.Invariant($"{sorted[0]} is less than {least}."))
            : sorted;
    }
}
