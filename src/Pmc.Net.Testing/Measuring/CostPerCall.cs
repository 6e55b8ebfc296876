namespace PmcNet.Testing.Measuring;

/// <summary>The mean cost of a series of calls, of which a few may be much dearer than the rest.</summary>
/// <param name="Mean">The mean.</param>
/// <param name="Error">Three standard errors of it. It is 0 where the costs repeat in a cycle.</param>
/// <param name="Median">The cost of a typical call.</param>
/// <param name="MiddleHalf">The distance between the quartiles.</param>
internal readonly record struct CostPerCall(double Mean, double Error, long Median, long MiddleHalf)
{
    /// <summary>So many calls show which costs recur.</summary>
    public const int EnoughCalls = 200;

    private const int MostOneOffs = 3;

    /// <summary>A dear call that did not recur, and is not in the mean; or 0.</summary>
    public long OneOff { get; init; }

    /// <summary>The places in the series of the calls that are in the mean.</summary>
    public required List<int> Averaged { get; init; }

    public static CostPerCall Of(List<long> costs)
    {
        List<long> sorted = [.. costs], calls = [.. costs];
        List<int> places = [.. Enumerable.Range(0, costs.Count)];
        sorted.Sort();
        long median = sorted[sorted.Count / 2], cheap = sorted[sorted.Count / 4], oneOff = 0;

        // The runtime now and then interrupts a thread, or fills a cache. That is not the cost of every so many calls.
        List<int> dear = DearOf(calls, cheap);
        for (int round = 0; round < MostOneOffs && costs.Count >= EnoughCalls && dear.Count > 0 && !Recur(dear, calls.Count); round++)
        {
            for (int i = dear.Count - 1; i >= 0; i--)
            {
                oneOff = Math.Max(oneOff, calls[dear[i]]);
                calls.RemoveAt(dear[i]);
                places.RemoveAt(dear[i]);
            }

            dear = DearOf(calls, cheap);
        }

        // The mean is over whole cycles, each ending in a dear call. It then does not depend on where in a cycle the series began.
        List<int> ends = dear;
        if (!Recur(dear, calls.Count))
            ends = [.. Enumerable.Range(-1, calls.Count + 1)];
        var (mean, error) = MeanOf(calls, ends);
        return new CostPerCall(mean, error, median, sorted[sorted.Count * 3 / 4] - sorted[sorted.Count / 4])
        {
            OneOff = oneOff,
            Averaged = places.GetRange(ends[0] + 1, ends[^1] - ends[0]),
        };
    }

    private static List<int> DearOf(List<long> calls, long cheap)
    {
        long most = cheap;
        foreach (long cost in calls)
            most = Math.Max(most, cost);

        List<int> dear = [];
        for (int i = 0; i < calls.Count && most > cheap; i++)
        {
            if (2 * (calls[i] - cheap) > most - cheap)
                dear.Add(i);
        }

        return dear;
    }

    /// <summary>Whether some places in a series are many enough, and far enough apart, to be a pattern.</summary>
    public static bool Recur(List<int> dear, int calls) =>
        dear.Count >= (calls > 2 * EnoughCalls ? 3 : 2) && dear[^1] - dear[0] >= calls / 3;

    private static (double Mean, double Error) MeanOf(List<long> calls, List<int> ends)
    {
        double[] sums = new double[ends.Count - 1];
        double total = 0, squares = 0, count = ends[^1] - ends[0];
        for (int cycle = 0; cycle < sums.Length; total += sums[cycle++])
        {
            for (int i = ends[cycle] + 1; i <= ends[cycle + 1]; i++)
                sums[cycle] += calls[i];
        }

        for (int cycle = 0; cycle < sums.Length; cycle++)
            squares += Math.Pow(sums[cycle] - total * (ends[cycle + 1] - ends[cycle]) / count, 2);
        return (total / count, sums.Length < 2 ? 0 : 3 * Math.Sqrt(squares * sums.Length / (sums.Length - 1)) / count);
    }
}
