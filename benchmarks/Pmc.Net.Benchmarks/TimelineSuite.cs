using System.Diagnostics;
using System.Globalization;
using System.Runtime.InteropServices;
using System.Text.RegularExpressions;
using PmcNet.Profiling;
using static PmcNet.Benchmarks.InstalledTool;

namespace PmcNet.Benchmarks;

/// <summary>What it costs to record switches, beside perf, and to open a large page.</summary>
internal static class TimelineSuite
{
    private const int SwitchesEachSecond = 10_000, Seconds = 2;

    /// <summary>The cost is the CPU time of the workload and the recorder together, once both are under way.</summary>
    [Suite("timeline-recording")]
    public static void Recording()
    {
        string data = Path.GetTempFileName();
        double Alone() => CpuOfNapping(Environment.ProcessId);
        double Ours()
        {
            using TimelineSession session = Timeline.Start(new TimelineOptions { Counters = null });
            Thread.Sleep(500);
            return CpuOfNapping(Environment.ProcessId);
        }

        double Theirs()
        {
            using Process perf = Process.Start(
                "perf", ["record", "-qN", "--switch-events", "-e", "dummy", "-o", data, $"-p{Environment.ProcessId}", "sleep", "3.5"]);
            Thread.Sleep(1000);
            double cost = CpuOfNapping(Environment.ProcessId, perf.Id);
            perf.WaitForExit();
            return cost;
        }

        Ours();
        var rounds = Enumerable.Range(0, 11).Select(_ => (Alone: Alone(), Ours: Ours(), Theirs: Theirs())).ToList();
        Array.ForEach([data, data + ".old"], File.Delete);
        (double alone, double ours) = (Race.Median(rounds.Select(round => round.Alone)), Race.Median(rounds.Select(round => round.Ours)));
        double theirs = Race.Median(rounds.Select(round => round.Theirs));
        Console.WriteLine($"  CPU ms a second: alone {alone:F1}, with a timeline {ours:F1}, under perf {theirs:F1}");
        Race.AtMost("a timeline / perf record --switch-events", Race.Median(rounds.Select(round => round.Ours / round.Theirs)), 1);
    }

    [Suite("timeline-page")]
    public static void Page()
    {
        using TimelineSession session = Timeline.Start(new TimelineOptions { MaxIntervals = 1_000_000 });
        Thread[] threads = [.. Enumerable.Range(0, 16).Select(_ => new Thread(() => Nap(33_000)))];
        Array.ForEach(threads, thread => thread.Start());
        Array.ForEach(threads, thread => thread.Join());
        Timeline timeline = session.Stop();

        DirectoryInfo scratch = Directory.CreateTempSubdirectory("pmc-bench-");
        string page = $"{scratch.FullName}/page.html";
        using (StreamWriter file = File.CreateText(page))
        {
            timeline.WriteHtml(file);
            file.Write("<script>pen.getImageData(0, 0, 1, 1); const open = performance.now(); zoom(0.9, 0); pen.getImageData(0, 0, 1, 1);"
                + "document.documentElement.innerHTML = `<title>${open} ${performance.now() - open}</title>`</script>");
        }

        string[] arguments =
        [
            "--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--disable-component-update",
            "--window-size=1920,1080", $"--user-data-dir={scratch.FullName}/browser", "--dump-dom", "file://" + page,
        ];
        string[][] runs = [.. Enumerable.Range(0, 5)
            .Select(_ => Regex.Match(Execute("chromium", arguments), "<title>(.*?)<").Groups[1].Value.Split(' '))];
        double Median(int part) => Race.Median(runs.Select(run => double.Parse(run[part], CultureInfo.InvariantCulture)));
        int intervals = timeline.Data.Lanes.Sum(lane => lane.Count);
        Console.WriteLine($"  {intervals:N0} intervals in {new FileInfo(page).Length >> 20} MiB; a zoom takes {Median(1):F0} ms");
        Race.AtMost("seconds until it is drawn", Median(0) / 1000, 3);
        scratch.Delete(recursive: true);
    }

    private static double CpuOfNapping(params int[] processes)
    {
        using CountRegion region =
            Pmc.StartCount("task-clock", new CountOptions { Target = CountTarget.Processes(processes), Modes = CountModes.All });
        Nap(SwitchesEachSecond * Seconds);
        return region.StopCount()[0].Value / 1e6 / Seconds;
    }

    /// <summary>Sleeps until each next point of a fixed grid.</summary>
    private static unsafe void Nap(int times)
    {
        const int Monotonic = 1, Absolute = 1, Second = 1_000_000_000, Step = Second / SwitchesEachSecond;
        long* until = stackalloc long[2];
        for (long time = 0; times > 0; times--)
        {
            time = Math.Max(time, Stopwatch.GetTimestamp() - Step / 2) + Step;
            (until[0], until[1]) = Math.DivRem(time, Second);
            _ = clock_nanosleep(Monotonic, Absolute, until, null);
        }
    }

    [DllImport("libc")]
    private static extern unsafe int clock_nanosleep(int clock, int flags, long* until, long* left);
}
