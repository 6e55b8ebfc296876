using System.Text.Json;
using PmcNet.Profiling.Formats;

namespace PmcNet.Profiling.Timelines;

/// <summary>Fills in <c>Timeline.html</c>. Times are nanoseconds since the start, in flat arrays, which a browser parses quickly.</summary>
internal static class TimelinePage
{
    public static void Write(TimelineData data, TextWriter writer)
    {
        using var template = new StreamReader(typeof(TimelinePage).Assembly.GetManifestResourceStream("Timeline.html")!);
        string[] page = template.ReadToEnd().Split("TIMELINE", 2);
        var names = new Numbering<string>();

        // The JSON writer escapes < and >, so no name can end the script element. The page shows names only as text.
        writer.Write(page[0]);
        JsonText.WriteObject(writer, (json, flush) =>
        {
            json.WriteString("title", data.Title);
            json.WriteNumber("length", data.End - data.Start);
            json.WriteArray("notes", data.Notes, json.WriteStringValue);
            json.WriteArray("states", TimelineRows.StateNames.Zip(TimelineRows.StateColours), pair => WritePair(json, pair));
            json.WriteArray("kinds", TimelineRows.SpanNames.Zip(TimelineRows.SpanColours), pair => WritePair(json, pair));
            json.WriteArray("rows", TimelineRows.Of(data), row =>
            {
                json.WriteStartObject();
                json.WriteString("label", row.Label);
                string kind = row.Lane is not null ? "states" : row.Spans is not null ? "spans" : "rates";
                json.WriteArray(kind, NumbersOf(row, data, names), number =>
                {
                    json.WriteNumberValue(number);
                    flush();
                });
                json.WriteEndObject();
            });
            json.WriteArray("names", names.ToArray(), json.WriteStringValue);
        });
        writer.Write(page[1]);
    }

    private static void WritePair(Utf8JsonWriter json, (string Name, string Colour) pair) =>
        json.WriteArray(null, [pair.Name, pair.Colour], json.WriteStringValue);

    /// <summary>A lane has its first time, and then each interval's length above its state.</summary>
    private static IEnumerable<double> NumbersOf(TimelineRow row, TimelineData data, Numbering<string> names) =>
        row.Lane?.Intervals(data.End) is { } intervals
            ? intervals.Take(1).Select(first => (double)(first.Start - data.Start))
                .Concat(intervals.Select(each => (double)((each.End - each.Start) << Lane.StateBits | (long)each.State)))
        : row.Spans?.SelectMany(
            span => new double[] { span.Start - data.Start, span.End - data.Start, (int)span.Kind, names.IndexOf(span.Name) })
            ?? row.Counter!.Points.Where(point => double.IsFinite(point.Rate))
                .SelectMany(point => new[] { point.Start - data.Start, point.End - data.Start, point.Rate });
}
