using System.Globalization;
using System.Text;

namespace PmcNet.Sampling;

/// <summary>One format of samples. Each line is built first and written in one call.</summary>
internal abstract class SampleLayoutWriter(TextWriter output, SamplingPlan plan)
{
    private char[] _buffer = [];

    public SamplingPlan Plan => plan;

    protected static CultureInfo Invariant => CultureInfo.InvariantCulture;

    protected StringBuilder Line { get; } = new();

    public virtual void WriteHeader()
    {
    }

    public abstract void Write(SampleRow row);

    /// <summary>PMCTrack's word for the kind.</summary>
    protected static string NameOf(SampleKind kind) => kind switch
    {
        SampleKind.Tick => "tick",
        SampleKind.Threshold => "ebs",
        SampleKind.Exit => "exit",
        _ => "self",
    };

    protected static string NameOf(CounterStatus status) => status switch
    {
        CounterStatus.Exact => "exact",
        CounterStatus.Scaled => "scaled",
        CounterStatus.Perturbed => "perturbed",
        CounterStatus.Estimated => "estimated",
        CounterStatus.NotCounted => "not-counted",
        _ => "unavailable",
    };

    protected void EndLine()
    {
        Line.Append('\n');
        if (_buffer.Length < Line.Length)
            _buffer = new char[Line.Length * 2];
        int length = Line.Length;
        Line.CopyTo(0, _buffer, length);
        Line.Clear();
        output.Write(_buffer, 0, length);
    }
}
