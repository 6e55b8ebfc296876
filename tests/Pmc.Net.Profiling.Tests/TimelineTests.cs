using System.Text.Json;
using System.Xml.Linq;
using PmcNet.Interop;
using PmcNet.Profiling.Formats;
using PmcNet.Profiling.Timelines;

namespace PmcNet.Profiling.Tests;

public class TimelineTests
{
    private const string Odd = "</script><img src=x>&\"\u001b\ud800";
    private const long Millisecond = 1_000_000;

    [Fact]
    public void The_page_zooms_pans_and_shows_tooltips()
    {
        const string Driver = """
            <script>
            const seen = [document.images.length], range = () => seen.push(byId("range").textContent);
            const point = (type, ms, row) => canvas.dispatchEvent(new PointerEvent(type, {
              bubbles: true, clientX: xOf(ms * 1e6), clientY: canvas.getBoundingClientRect().top + timeline.rows[row].top + 5 }));
            const colour = (ms, row) => pen.getImageData(xOf(ms * 1e6), timeline.rows[row].top + 14, 1, 1).data.slice(0, 3).join();
            seen.push(colour(13, 0), colour(37, 0));
            point("pointermove", 37, 0); seen.push(tip.textContent.split("\n")[1]);
            point("pointermove", 37, 1); seen.push(tip.textContent.slice(0, 14));
            dispatchEvent(new KeyboardEvent("keydown", { key: "+" })); range();
            point("pointerdown", 70, 0); point("pointermove", 26, 0); point("pointerup", 26, 0); range();
            reset.click(); range();
            document.title = seen.join("|");
            </script>
            """;
        Assert.Equal(
            "0|46,158,79|232,135,30|preempted: 20 ms from 30 ms|</script><img |50 ms from 25 ms|50 ms from 50 ms|100 ms from 0 µs",
            Browser.TitleOf(Example().WriteHtml, Driver));
    }

    [Fact]
    public void Names_stay_text_in_the_picture_the_events_and_the_table()
    {
        Timeline timeline = Example();
        Assert.Contains(XDocument.Parse(TextReport.Capture(timeline.WriteSvg)).Descendants(), node =>
            node.Value.StartsWith(Odd[..22], StringComparison.Ordinal));
        Assert.DoesNotContain('\u001b', timeline.ToString());

        using var json = JsonDocument.Parse(TextReport.Capture(timeline.WriteTraceEvents));
        var events = json.RootElement.GetProperty("traceEvents").EnumerateArray().ToLookup(e => e.GetProperty("ph").GetString());
        Assert.Equal(
            [("running", 0, 30_000), ("preempted", 30_000, 20_000), ("blocked", 50_000, 50_000)],
            events["X"].Select(e => (e.GetProperty("name").GetString(), e.GetProperty("ts").GetInt32(), e.GetProperty("dur").GetInt32())));
        Assert.StartsWith(Odd[..22], Assert.Single(events["b"]).GetProperty("name").GetString());
        Assert.Equal(events["b"].Single().GetProperty("id").GetInt32(), events["e"].Single().GetProperty("id").GetInt32());
    }

    [Fact]
    public void Past_its_bound_it_says_what_it_dropped()
    {
        Work.RequireSampling();
        using TimelineSession session =
            Timeline.Start(new TimelineOptions { Scope = CountScope.Thread, Counters = null, MaxIntervals = 2000 });
        for (int i = 0; i < 300; i++)
            session.Region("r").Dispose();
        for (int i = 0; i < 1500; i++)
            _ = usleep(100);

        Timeline timeline = session.Stop();
        Assert.InRange(timeline.Data.Lanes.Sum(lane => lane.Count), 100, 2002);
        Assert.InRange(timeline.DroppedIntervals, 1000, long.MaxValue);
        Assert.Contains(timeline.Notes, note => note.Contains("100 regions were dropped"));
        Assert.Contains(timeline.Notes, note => note.Contains("intervals of threads were dropped"));
    }

    /// <summary>It is staged, since a ring of this size overflows only if its reader is held up.</summary>
    [Fact]
    public void Lost_records_are_marked_where_they_fall_and_what_they_hid_is_unknown()
    {
        var recorder = new LaneRecorder(1000);
        void Send(PerfRecordType type, int misc, ulong time, params ulong[] body) =>
            recorder.Handle(new Perf.Record([(ulong)type | (ulong)misc << 32, .. body, 7 | 7UL << 32, time, 0, 0, 0]));
        Send(PerfRecordType.Switch, 0, 100);
        Send(PerfRecordType.Lost, 0, 500, 0, 9);
        Send(PerfRecordType.Switch, 0, 500);
        Send(PerfRecordType.Switch, PerfSampling.SwitchOut, 600);

        Assert.Equal(
            [(50, 100, LaneState.Waiting), (100, 500, LaneState.None), (500, 600, LaneState.Running), (600L, 700L, LaneState.Blocked)],
            Assert.Single(recorder.Finish(50, 700, lost: 12, [])).Intervals(700));
        Assert.Equal([(9, 100, 500), (3L, 600L, 700L)], recorder.Gaps.Select(gap => (gap.Count, gap.Start, gap.End)));
    }

    [System.Runtime.InteropServices.DllImport("libc")]
    private static extern int usleep(int microseconds);

    private static Timeline Example()
    {
        var lane = new Lane(7, 8) { Name = Odd };
        lane.Add(0, LaneState.Running);
        lane.Add(30 * Millisecond, LaneState.Preempted);
        lane.Add(50 * Millisecond, LaneState.Blocked);
        return new Timeline(
            TimelineData.Create(
                0, 100 * Millisecond, [lane], [new(SpanKind.Region, Odd, 7, 8, 10 * Millisecond, 60 * Millisecond)], [], [Odd]));
    }
}
