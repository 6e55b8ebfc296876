using System.Collections;

namespace PmcNet;

/// <summary>The rows of a session, in order. It prints as PMCTrack's table.</summary>
public sealed class SampleList : IReadOnlyList<SampleRow>
{
    private readonly List<SampleRow> _rows;

    internal SampleList(SamplingSummary summary, List<SampleRow> rows) => (Summary, _rows) = (summary, rows);

    /// <summary>The totals, and what was lost.</summary>
    public SamplingSummary Summary { get; }

    /// <summary>The number of rows.</summary>
    public int Count => _rows.Count;

    /// <summary>The row at this position.</summary>
    public SampleRow this[int index] => _rows[index];

    /// <summary>Enumerates the rows.</summary>
    public IEnumerator<SampleRow> GetEnumerator() => _rows.GetEnumerator();

    /// <summary>Writes the rows as a table, CSV or JSON lines.</summary>
    public void WriteTo(TextWriter output, SampleWriterOptions? options = null)
    {
        var writer = new SampleWriter(output, options);
        _rows.ForEach(writer.Write);
        writer.Complete(Summary);
    }

    /// <summary>PMCTrack's table, and below it any losses and notes.</summary>
    public override string ToString()
    {
        using var text = new StringWriter();
        WriteTo(text);
        if (Summary.Lost + Summary.Throttled + Summary.Notes.Count > 0)
            text.Write($"\n{Summary}\n");
        return text.ToString().TrimEnd('\n');
    }

    IEnumerator IEnumerable.GetEnumerator() => GetEnumerator();
}
