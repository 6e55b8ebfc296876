using PmcNet.Profiling.Formats;
using PmcNet.Profiling.PerfFiles;
using PmcNet.Profiling.Recording;
using static System.FormattableString;

namespace PmcNet.Profiling;

/// <summary>How long one thread ran, and how long it waited for a CPU when it was ready.</summary>
/// <param name="ThreadId">The kernel's id.</param>
/// <param name="Name">Its last name.</param>
/// <param name="RunTime">Its time on a CPU.</param>
/// <param name="Switches">How often it got a CPU after it was woken or preempted.</param>
/// <param name="MeanDelay">The mean of those waits.</param>
/// <param name="WorstDelay">The longest of them.</param>
/// <param name="WorstDelayStart">When that began, on the recording's clock.</param>
public sealed record ThreadLatency(
    int ThreadId, string Name, TimeSpan RunTime, long Switches, TimeSpan MeanDelay, TimeSpan WorstDelay, TimeSpan WorstDelayStart);

/// <summary>The delays from wake-up to running, as <c>perf sched latency</c> gives them. <see cref="ToString"/> gives a table.</summary>
public sealed class SchedulerLatency
{
    // perf records sched_waking, but some of its versions find the wake-ups only in sched_wakeup.
    private const string Events = "sched:sched_switch,sched:sched_stat_runtime,sched:sched_process_fork,sched:sched_wakeup,"
        + "sched:sched_wakeup_new,sched:sched_migrate_task";

    private SchedulerLatency(ThreadLatency[] threads, string[] notes) => (Threads, Notes) = (threads.AsReadOnly(), notes.AsReadOnly());

    /// <summary>The threads that ran, the one with the longest mean delay first.</summary>
    public IReadOnlyList<ThreadLatency> Threads { get; }

    /// <summary>What is missing, and why.</summary>
    public IReadOnlyList<string> Notes { get; }

    /// <summary>Starts to record the scheduler's tracepoints on all CPUs, as <c>perf sched record</c> does.</summary>
    /// <param name="path">The perf.data file.</param>
    /// <param name="fallback">
    /// Whose switches to record if tracepoints are refused. That needs no privilege for one's own threads, but shows no wake-ups.
    /// </param>
    /// <exception cref="PmcException">Tracepoints are refused, and so is the fallback or there is none.</exception>
    public static PerfRecording Record(string path, CountTarget? fallback = null)
    {
        Profiler.RequireLinux();
        var options = new ProfileOptions { Target = CountTarget.WholeSystem, CallStacks = false };
        try
        {
            return new PerfRecording(path, Events, options);
        }
        catch (PmcException refusal) when (fallback is not null)
        {
            string note = $"Only the target's switches were recorded. {refusal.Message}";
            return new PerfRecording(path, RawSampling.NoEvent, options with { Target = fallback }, note);
        }
    }

    /// <summary>Reads what <see cref="Record"/>, <c>perf sched record</c> or <c>perf record --switch-events</c> wrote.</summary>
    /// <exception cref="InvalidDataException">The file is damaged, or has no switches.</exception>
    public static SchedulerLatency Load(string path) => SampleReader.With(path, reader =>
    {
        var delays = new SchedulerDelays(reader);
        return delays.Read() is [_, ..] threads ? new SchedulerLatency(threads, [.. delays.Notes, .. reader.Notes])
            : throw new InvalidDataException(
                $"{path} has no switches. pmc sched record saves them. {string.Join(' ', reader.Notes)}".TrimEnd());
    });

    /// <summary>Writes the table of threads.</summary>
    public void WriteReport(TextWriter writer)
    {
        ArgumentNullException.ThrowIfNull(writer);
        static string Milliseconds(TimeSpan time) => Invariant($"{time.TotalMilliseconds:F3}");
        void Row(string thread, string ran, string switches, string mean, string worst, string at) =>
            writer.WriteLine($"{TextReport.Printable(thread),-26} {ran,12} {switches,9} {mean,14} {worst,15} {at,16}".TrimEnd());

        Row("thread", "run time ms", "switches", "mean delay ms", "worst delay ms", "worst began at s");
        foreach (ThreadLatency thread in Threads)
        {
            bool hasDelay = thread.Switches > 0;
            Row(
                Invariant($"{thread.Name}:{thread.ThreadId}"), Milliseconds(thread.RunTime), Invariant($"{thread.Switches}"),
                hasDelay ? Milliseconds(thread.MeanDelay) : "-", hasDelay ? Milliseconds(thread.WorstDelay) : "-",
                hasDelay ? Invariant($"{thread.WorstDelayStart.TotalSeconds:F6}") : "-");
        }

        var ran = TimeSpan.FromTicks(Threads.Sum(thread => thread.RunTime.Ticks));
        Row("(all)", Milliseconds(ran), Invariant($"{Threads.Sum(thread => thread.Switches)}"), "", "", "");
        TextReport.WriteNotes(Notes, writer);
    }

    /// <summary>The table of threads.</summary>
    public override string ToString() => TextReport.Capture(WriteReport);
}
