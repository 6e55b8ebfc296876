namespace PmcNet.Tool.Stat;

/// <summary>The statistics of <c>-r</c>.</summary>
internal static class Runs
{
    /// <summary>The standard error of the mean, which is what perf calls the variance.</summary>
    public static double StandardError(double[] values)
    {
        double mean = values.Average();
        return values.Length < 2 ? 0
            : Math.Sqrt(values.Sum(value => (value - mean) * (value - mean)) / (values.Length - 1) / values.Length);
    }

    public static double PercentError(double[] values) =>
        values.Average() is not 0 and var mean ? 100 * StandardError(values) / Math.Abs(mean) : 0;

    /// <summary>Each line's mean and spread, over the runs in which it has a value.</summary>
    public static List<StatLine> Average(List<List<StatLine>> runs) =>
        [.. runs.SelectMany(lines => lines).GroupBy(line => (line.Place, line.Position, line.Name, line.IsMetric))
            .Select(same => Average([.. same], runs.Count))];

    private static StatLine Average(StatLine[] all, int runs)
    {
        StatLine[] counted = Array.FindAll(all, line => line.Missing is null);
        if (counted.Length == 0)
            return all[^1] with { Spread = 0 };

        double[] values = Array.ConvertAll(counted, line => line.Value);
        Figure? figure = Array.Find(counted, line => line.Figure is not null)?.Figure;
        return counted[^1] with
        {
            Value = values.Average(),
            Spread = PercentError(values),
            RunningNanoseconds = counted.Average(line => line.RunningNanoseconds),
            PercentRunning = counted.Average(line => line.PercentRunning),
            Figure = figure is null ? null
                : figure with
                {
                    Value = counted.Where(line => line.Figure?.Unit == figure.Unit).Average(line => line.Figure!.Value),
                    IsPastThreshold = counted.All(line => line.Figure?.IsPastThreshold == figure.IsPastThreshold) ? figure.IsPastThreshold
                        : null,
                },
            Note = counted.Length < runs
                ? Invariant($"The mean is of {counted.Length} of the {runs} runs. The others gave no value.")
                : Array.Find(counted, line => line.Note is not null)?.Note,
        };
    }
}
