namespace PmcNet.Tool.Stat;

/// <summary>A metric, or the figure beside a count.</summary>
/// <param name="Value">Null if it has none.</param>
/// <param name="Unit">What is printed after it.</param>
internal sealed record Figure(double? Value, string Unit)
{
    public const string PerSecond = "/sec", CpusUtilized = "CPUs utilized";

    /// <summary>Null unless it is a metric whose threshold could be worked out.</summary>
    public bool? IsPastThreshold { get; init; }

    /// <summary>As perf prints it, with a rate in thousands, millions or billions.</summary>
    public Figure Shortened() => (Unit, Value) switch
    {
        (PerSecond, > 1e9) => new(Value / 1e9, "G/sec"),
        (PerSecond, > 1e6) => new(Value / 1e6, "M/sec"),
        (PerSecond, > 1e3) => new(Value / 1e3, "K/sec"),
        _ => this,
    };

    /// <summary>The value with perf's number of decimals, or more where those would show a small one as 0.</summary>
    public string Format()
    {
        int decimals = Unit is CpusUtilized or "GHz" || Unit.EndsWith(PerSecond, StringComparison.Ordinal) ? 3 : 2;
        return Value is not { } value ? "" : Text.Fixed(value, decimals == 2 && Math.Abs(value) is > 0 and < 0.005 ? 6 : decimals);
    }
}

/// <summary>One line of counts: an event in a place, or else a metric there.</summary>
internal sealed record StatLine
{
    public const string NotSupported = "<not supported>", NotCounted = "<not counted>";

    /// <summary>The CPU, core or thread, or empty.</summary>
    public string Place { get; init; } = "";

    public int Cpus { get; init; }

    public string? Cgroup { get; init; }

    /// <summary>The leg and the position in it, which tell two events of one name apart.</summary>
    public int Position { get; init; }

    public string Name { get; init; } = "";

    public bool IsMetric { get; init; }

    public double Value { get; init; }

    /// <summary>The value comes from the simulated backend's model.</summary>
    public bool IsEstimated { get; init; }

    /// <summary>What is printed in place of <see cref="Value"/>, or null.</summary>
    public string? Missing { get; init; }

    public string Unit { get; init; } = "";

    public bool HasFraction { get; init; }

    public double RunningNanoseconds { get; init; }

    public double PercentRunning { get; init; } = 100;

    /// <summary>The standard error of the mean of several runs, as a percentage of it.</summary>
    public double? Spread { get; init; }

    public Figure? Figure { get; init; }

    /// <summary>Why there is no value, or what to know about it.</summary>
    public string? Note { get; init; }

    public string FormatValue(bool groupsThousands = false) => Missing ?? Text.Fixed(Value, HasFraction ? 2 : 0, groupsThousands);
}

/// <summary>The counts of an interval or of the whole, ready to print.</summary>
/// <param name="Lines">In the order of printing.</param>
/// <param name="Time">For an interval, the seconds since counting began.</param>
internal sealed record StatReport(List<StatLine> Lines, double? Time = null)
{
    /// <summary>The seconds of each run; null for an interval.</summary>
    public double[]? Elapsed { get; init; }

    public CommandExit? Exit { get; init; }
}
