using System.Text;
using System.Text.Json;

namespace PmcNet;

/// <summary>One figure of one benchmark or test, for a service that tracks it from commit to commit.</summary>
/// <param name="Subject">What was measured.</param>
/// <param name="Event">What was counted.</param>
/// <param name="Value">The count for one call.</param>
/// <param name="Noise">How far off it may be, either way.</param>
/// <param name="Source">How it was obtained.</param>
internal sealed record TrendPoint(string Subject, string Event, double Value, double Noise, string Source);

/// <summary>Writes the JSON that Bencher and github-action-benchmark read.</summary>
internal static class TrendFormats
{
    /// <summary>The Bencher Metric Format: an object of benchmarks, each an object of measures.</summary>
    public static string Bencher(IEnumerable<TrendPoint> points) => Json(json =>
    {
        json.WriteStartObject();
        foreach (IGrouping<string, TrendPoint> subject in points.GroupBy(point => point.Subject))
        {
            json.WriteStartObject(subject.Key);
            foreach (TrendPoint point in subject.DistinctBy(point => point.Event))
            {
                json.WriteStartObject(point.Event);
                json.WriteNumber("value", point.Value);
                if (point.Noise > 0)
                {
                    json.WriteNumber("lower_value", Math.Max(point.Value - point.Noise, 0));
                    json.WriteNumber("upper_value", point.Value + point.Noise);
                }

                json.WriteEndObject();
            }

            json.WriteEndObject();
        }

        json.WriteEndObject();
    });

    /// <summary>github-action-benchmark's <c>customSmallerIsBetter</c>: a list, in which each name has one value.</summary>
    public static string SmallerIsBetter(IEnumerable<TrendPoint> points) => Json(json =>
    {
        json.WriteStartArray();
        foreach (TrendPoint point in points.DistinctBy(point => (point.Subject, point.Event)))
        {
            json.WriteStartObject();
            json.WriteString("name", $"{point.Subject}: {point.Event}");
            json.WriteString("unit", point.Event);
            json.WriteNumber("value", point.Value);
            if (point.Noise > 0)
                json.WriteString("range", FormattableString.Invariant($"± {point.Noise}"));
            json.WriteString("extra", point.Source);
            json.WriteEndObject();
        }

        json.WriteEndArray();
    });

    private static string Json(Action<Utf8JsonWriter> write)
    {
        using var bytes = new MemoryStream();
        using (var json = new Utf8JsonWriter(bytes, new JsonWriterOptions { Indented = true }))
            write(json);
        return Encoding.UTF8.GetString(bytes.ToArray()).ReplaceLineEndings("\n") + "\n";
    }
}
