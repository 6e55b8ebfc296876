using System.Globalization;
using PmcNet.Profiling;
using PmcNet.Tool.Commands;
using static PmcNet.Tool.Stat.StatFlags;

namespace PmcNet.Tool.Stat;

/// <summary><c>pmc stat</c>: runs the workload as often as was asked, and prints the counts.</summary>
internal sealed class StatCommand(StatSettings settings, StatPlan plan, StatPrinter? printer, ControlChannel? control) : IDisposable
{
    private readonly LineBuilder _builder = new(settings, plan);
    private readonly List<List<StatLine>> _runs = [];
    private readonly double[] _elapsed = new double[Math.Max(settings.Runs, 1)];
    private readonly string? _dataPath = settings.IsSaved ? Files.OutputOf(settings.Arguments) : null;
    private CountFileWriter? _data;
    private CommandExit? _exit;

    public static int Run(Arguments arguments)
    {
        var settings = new StatSettings(arguments);
        var plan = new StatPlan(settings);
        ControlChannel? control = arguments.Text(Control) is { } channel ? new ControlChannel(channel) : null;
        using Outlet output = OpenOutput(arguments);
        if (settings.Has(Verbose) && arguments.LastOf(BpfCounters, BpfAttrMap) is { } ignored)
            Outlet.Warn($"pmc stat: {ignored} changes only how perf counts. Ordinary counters are used.");
        using var command = new StatCommand(settings, plan, settings.Has(Quiet) ? null : StatPrinter.For(settings, output), control);
        return command.RunAll();
    }

    public void Dispose() => _data?.Dispose();

    public static Outlet OpenOutput(Arguments arguments)
    {
        if (arguments.Number(LogDescriptor, 0) is { } descriptor)
            return new Outlet(Posix.Inherited(descriptor));
        if (arguments.Text(OutputFile) is not { } path)
            return Outlet.Error;

        // perf begins a file so, and scripts skip two lines. A file of JSON holds nothing else.
        Outlet file = Outlet.ToFile(path, arguments.Has(Append));
        if (!arguments.Has(Json) && path != "-")
        {
            DateTime now = DateTime.Now;
            file.Write(string.Create(CultureInfo.InvariantCulture, $"# started on {now:ddd MMM} {now.Day,2} {now:HH:mm:ss yyyy}\n\n"));
        }

        return file;
    }

    private int RunAll()
    {
        int status = 0;
        bool isCutShort = false;
        for (long run = 1; !isCutShort && (run <= settings.Runs || settings.Runs == StatSettings.Forever); run++)
        {
            if (RunHook(Pre) is not 0 and int refused)
            {
                status = refused;
                break;
            }

            if (settings.Runs > 1 && printer is not null && settings.IntervalTime is null)
                Outlet.Error.Progress(Invariant($"Run {run} of {settings.Runs}"));

            // A later run that succeeds does not hide one that failed.
            status = RunOnce() is not 0 and int failed ? failed : status;
            if (RunHook(Post) is not 0 and int after)
                (status, isCutShort) = (after, true);
            if (settings.Runs == StatSettings.Forever)
                PrintTotals();
            isCutShort |= Interruption.Requested.IsCompleted;
        }

        PrintTotals();
        return status == 0 && settings.Runs != 1 && Interruption.Signal != 0 ? ExitStatus.KilledBase + Interruption.Signal : status;
    }

    private int RunOnce()
    {
        if (settings.Has(Sync))
            Posix.sync();

        using InstrumentedLines? instrumented = InstrumentedLines.For(settings, plan);
        using var workload = new Workload(settings.Arguments.Operands, settings.Watched, variables: instrumented?.Environment);
        using var run = new StatRun(settings, plan, workload, control);
        CounterReading[] totals = run.Measure(PrintInterval);
        if (settings.IntervalTime is null)
            Save(run.Elapsed, totals[0]);
        _exit = settings.CountsCommand ? workload.Exit : null;
        if (settings.Has(Verbose) && printer is not null)
            Array.ForEach(totals, PrintRawCounts);

        // An instrumented command reports its counts as it ends.
        int? status = instrumented is null ? null : workload.Finish();

        // Part of a run would drag the mean of the whole ones down.
        if (_runs.Count == 0 || !Interruption.Requested.IsCompleted)
        {
            _elapsed[_runs.Count] = run.Elapsed;
            List<StatLine> lines = _builder.Build(totals, run.Elapsed);
            _runs.Add(instrumented?.Complete(lines, workload, run.Elapsed) ?? lines);
        }

        return status ?? workload.Finish();
    }

    private static void PrintRawCounts(CounterReading reading)
    {
        for (int i = 0; i < reading.Count; i++)
        {
            CounterValue value = reading[i];
            Outlet.Warn(Invariant(
                $"{reading.Events[i].Name}: {value.Raw} {value.TimeEnabled} {value.TimeRunning} ({value.Status}, {value.Source})"));
        }
    }

    private int RunHook(Flag flag)
    {
        if (settings.Arguments.Text(flag) is not { } script)
            return 0;

        Interruption.Listen();
        using var shell = new LaunchedCommand("/bin/sh", "-c", script);
        shell.Start();
        int status = shell.WaitForExit().ExitCode;
        if (status != 0 && Interruption.Signal == 0)
            Outlet.Warn(Invariant($"pmc stat: the command of {flag} ended with status {status}."));
        return status;
    }

    private void PrintInterval(double time, CounterReading[] readings)
    {
        Save(time, readings[0]);
        printer?.Print(new StatReport(_builder.Arrange(_builder.Build(readings, readings[0].Elapsed.TotalSeconds)), time));
    }

    private void Save(double time, CounterReading reading)
    {
        if (_dataPath is null)
            return;

        _data ??= Files.Replace(_dataPath, () => new CountFileWriter(_dataPath)
        {
            CommandLine = ["pmc", .. Environment.GetCommandLineArgs().Skip(1)],
            Aggregation = settings.Aggregation?.By ?? BreakdownBy.None,
            Interval = settings.IntervalTime is { } interval ? TimeSpan.FromMilliseconds(interval) : null,
            Scales = settings.Scales,
        });
        _data.Add(TimeSpan.FromTicks((long)Math.Round(time * TimeSpan.TicksPerSecond)), reading);
    }

    private void PrintTotals()
    {
        Outlet.Error.Progress("");
        if (_runs.Count > 0 && (settings.IntervalTime is null || settings.Has(Summary)))
        {
            List<StatLine> lines = _builder.Arrange(settings.Runs > 1 ? Runs.Average(_runs) : _runs[0]);
            printer?.Print(
                new StatReport(lines) { Elapsed = _runs.Count == _elapsed.Length ? _elapsed : _elapsed[.._runs.Count], Exit = _exit });
        }

        printer?.PrintNotes();
        _runs.Clear();
    }
}
