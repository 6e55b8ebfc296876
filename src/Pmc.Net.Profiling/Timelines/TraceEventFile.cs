using System.Text.Json;
using PmcNet.Profiling.Formats;

namespace PmcNet.Profiling.Timelines;

/// <summary>Writes the trace-event format. Spans are asynchronous events, since the slices of one thread would have to nest.</summary>
internal static class TraceEventFile
{
    public static void Write(TimelineData data, TextWriter writer) => JsonText.WriteObject(writer, (json, flush) =>
    {
        int firstProcess = data.Lanes.FirstOrDefault()?.Process ?? 0, id = 0;
        void Event(string phase, string name, int process, int thread, long time, Action<Utf8JsonWriter> writeRest)
        {
            json.WriteStartObject();
            json.WriteString("ph", phase);
            json.WriteString("name", name);
            json.WriteNumber("pid", process == 0 ? firstProcess : process);
            json.WriteNumber("tid", thread);
            json.WriteNumber("ts", (Math.Max(time, data.Start) - data.Start) / 1e3);
            writeRest(json);
            json.WriteEndObject();
            flush();
        }

        json.WriteString("displayTimeUnit", "ns");
        json.WriteArray("notes", data.Notes, json.WriteStringValue);
        json.WriteStartArray("traceEvents");
        foreach (Lane lane in data.Lanes)
        {
            foreach (string kind in lane.Thread == lane.Process ? ["process_name", "thread_name"] : (string[])["thread_name"])
                Event("M", kind, lane.Process, lane.Thread, 0, rest => WriteArguments(rest, () => rest.WriteString("name", lane.Name)));
            foreach (var (start, end, state) in lane.Intervals(data.End).Where(each => each.State != LaneState.None))
            {
                string name = TimelineRows.StateNames[(int)state];
                Event("X", name, lane.Process, lane.Thread, start, rest => rest.WriteNumber("dur", (end - start) / 1e3));
            }
        }

        foreach (TimelineSpan span in data.Spans)
        {
            void Identify(Utf8JsonWriter rest)
            {
                rest.WriteString("cat", TimelineRows.SpanNames[(int)span.Kind]);
                rest.WriteNumber("id", id);
            }

            // Perfetto gives each name a track, so the thousands of methods are arguments.
            string name = span.Kind == SpanKind.Region ? span.Name : TimelineRows.SpanNames[(int)span.Kind];
            id++;
            Event("b", name, span.Process, span.Thread, span.Start, rest =>
            {
                Identify(rest);
                WriteArguments(rest, () => rest.WriteString("what", span.Name));
            });
            Event("e", name, span.Process, span.Thread, span.End, Identify);
        }

        foreach (CounterSeries series in data.Counters)
        {
            foreach (var (start, _, rate) in series.Points.Where(point => double.IsFinite(point.Rate)))
                Event("C", series.Name, 0, 0, start, rest => WriteArguments(rest, () => rest.WriteNumber(series.Unit, rate)));
        }

        json.WriteEndArray();
    });

    private static void WriteArguments(Utf8JsonWriter json, Action writeMembers)
    {
        json.WriteStartObject("args");
        writeMembers();
        json.WriteEndObject();
    }
}
