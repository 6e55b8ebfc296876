using PmcNet.Sampling;

namespace PmcNet;

/// <summary>How samples are written.</summary>
public enum SampleFormat
{
    /// <summary>PMCTrack's table, with a column for each counter.</summary>
    Table,

    /// <summary>CSV with a header, and a column for each event and for its status.</summary>
    Csv,

    /// <summary>One JSON object on each line.</summary>
    JsonLines,
}

/// <summary>The layout of a <see cref="SampleWriter"/>'s output.</summary>
public sealed record SampleWriterOptions
{
    /// <summary>The output format. The default is <see cref="SampleFormat.Table"/>.</summary>
    public SampleFormat Format
    {
        get; init => field = Enum.IsDefined(value) ? value : throw new ArgumentOutOfRangeException(nameof(value));
    }

    /// <summary>
    /// Gives the table the columns <c>coretype</c> and <c>expid</c>, as several event sets do anyway. PMCTrack's <c>-e</c>.
    /// </summary>
    public bool Extended { get; init; }

    /// <summary>Gives the table the column <c>etime_us</c>. PMCTrack's <c>-E</c>.</summary>
    public bool ShowElapsed { get; init; }

    /// <summary>Lists each counter's event above the table. The default is true; false is PMCTrack's <c>-L</c>.</summary>
    public bool ShowMappings { get; init; } = true;

    /// <summary>
    /// Writes only totals, at the end: one row for each thread or CPU and each event set, numbered with how many samples it sums. With
    /// several sets, event counts (not virtual counters) are multiplied by the number of sets and marked
    /// <see cref="CounterStatus.Scaled"/>. PMCTrack's <c>-A</c>.
    /// </summary>
    public bool Aggregate { get; init; }
}

/// <summary>Writes one session's samples as they arrive. It neither flushes nor closes the output, and is not thread-safe.</summary>
/// <example><c>using var s = Pmc.StartSampling("task-clock", new SampleWriter(Console.Out).Write);</c></example>
/// <param name="output">Gets whole lines, each ending with a line feed.</param>
/// <param name="options">The layout.</param>
public sealed class SampleWriter(TextWriter output, SampleWriterOptions? options = null)
{
    private readonly TextWriter _output = output ?? throw new ArgumentNullException(nameof(output));
    private readonly SampleWriterOptions _options = options ?? new();
    private readonly SampleAggregate _aggregate = new();
    private SampleLayoutWriter? _layout;

    /// <summary>Writes a sample, and before the first one the header.</summary>
    /// <exception cref="ArgumentException">The sample's events differ from those in the header.</exception>
    public void Write(in Sample sample) => Write(sample.Row);

    /// <inheritdoc cref="Write(in Sample)"/>
    public void Write(SampleRow row)
    {
        ArgumentNullException.ThrowIfNull(row);
        SampleLayoutWriter layout = LayoutFor(row.Plan);
        if (_options.Aggregate)
            _aggregate.Add(row);
        else
            layout.Write(row);
    }

    /// <summary>Writes the aggregated rows, and the header if there was no sample.</summary>
    /// <param name="summary">What the session's stop returned.</param>
    public void Complete(SamplingSummary summary)
    {
        ArgumentNullException.ThrowIfNull(summary);
        SampleLayoutWriter layout = LayoutFor(summary.Plan);
        foreach (SampleRow row in _aggregate.TakeRows())
            layout.Write(row);
    }

    private SampleLayoutWriter LayoutFor(SamplingPlan plan)
    {
        if (_layout is null)
        {
            _layout = _options.Format switch
            {
                SampleFormat.Csv => new SampleCsv(_output, plan),
                SampleFormat.JsonLines => new SampleJson(_output, plan),
                _ => new SampleTable(_output, plan, _options),
            };
            _layout.WriteHeader();
        }

        static IEnumerable<string> Names(SamplingPlan plan) => plan.Sets.Select(set => string.Join('\0', set.Counting.Counters));
        return plan == _layout.Plan || Names(plan).SequenceEqual(Names(_layout.Plan)) ? _layout
            : throw new ArgumentException("The writer's header is for other events. Use a writer for each session.");
    }
}
