using System.Globalization;
using System.Numerics;
using System.Runtime.InteropServices;

namespace PmcNet.Tool.Commands;

/// <summary><c>pmc track</c>: pmctrack's flags and tables.</summary>
internal static class TrackCommand
{
    private static readonly Flag
        Counters = new("-c --counters EVENTS", "An event set; several take turns. With :ebs=N on an event, a row comes every N of it"),
        Raw = new("-r --raw", "The sets are raw strings, such as pmc0,pmc3=0x2e,umask3=0x41"),
        Virtual = new("-V --virtual NAMES", "Virtual counters, by name or as virtN. 'pmc events -V' lists them"),
        Period = new("-T --period SECONDS", "The time between rows; 1 by default"),
        OutputFile = new("-o --output FILE", "Print to a file, not to standard output"),
        MostSamples = new("-n --max-samples COUNT", "Stop after this many rows, and end the command"),
        MostSeconds = new("-N --max-seconds SECONDS", "Stop after this time, and end the command"),
        MostThresholds = new("-K --max-ebs-samples COUNT", "As -n, for sets with :ebs"),
        Bind = new("-b --bind CPU", "Run the command on this CPU, on a list of them, or on those of a 0x mask"),
        BindMonitor = new("-B --bind-monitor CPU", "The same, for pmc itself"),
        Extended = new("-e --extended", "Add the columns coretype and expid"),
        Elapsed = new("-E --elapsed", "Add the column etime_us"),
        Aggregate = new("-A --aggregate", "Print only the sums for each thread and set"),
        BufferSize = new("-k --buffer-size BYTES", "The size of each of the kernel's buffers"),
        SystemWide = new("-S --system-wide", "A row for each CPU, whatever runs on it"),
        Pmu = new("-P --pmu CORETYPE", "Count on this type of core. 'pmc events -I' numbers them"),
        Legacy = new("-L --no-mappings", "Leave out which event each counter has"),
        Times = new("-t --times", "Print the command's real, user and system time"),
        InSeconds = new("-s --seconds", "Print those as plain seconds"),
        Pid = new("-p --pid IDS", "Track these running processes"),
        Format = new("--format NAME", "table, which is the default, csv or json");

    public static Verb Verb { get; } = new(
        "track",
        "Print counts at intervals of time or of an event, as pmctrack does.",
        Operands.Command,
        [
            Counters, Raw, Virtual, Period, OutputFile, MostSamples, MostSeconds, MostThresholds, Bind, BindMonitor, Extended, Elapsed,
            Aggregate, BufferSize, SystemWide, Pmu, Legacy, Times, InSeconds, Pid, Format,
        ],
        [
            "pmc track -T 0.5 -c task-clock,page-faults sleep 2",
            "pmc track -c instr:ebs=500000000,llc_misses ./program",
            "pmc track -S -c instr,cycles -c llc_misses -N 10",
        ],
        Run);

    /// <summary>The virtual counters that can be read beside another process, in the order that <c>virtN</c> refers to.</summary>
    public static List<VirtualCounter> VirtualCounters() =>
    [
        .. Pmc.Modules.List().Where(module => module.Problem is null).SelectMany(module => module.Counters)
            .Where(counter => counter.Extent == CounterExtent.Machine),
    ];

    /// <summary>Reads a CPU, a list of CPUs or a hexadecimal mask.</summary>
    public static int[] ParseCpus(string text)
    {
        const int MostDigits = 1024;
        if (!text.StartsWith("0x", StringComparison.OrdinalIgnoreCase))
            return CountTarget.ParseCpus(text);
        return text.Length <= MostDigits
            && BigInteger.TryParse("0" + text[2..], NumberStyles.AllowHexSpecifier, CultureInfo.InvariantCulture, out var mask) && mask > 0
            ? [.. Enumerable.Range(0, (int)mask.GetBitLength()).Where(cpu => !(mask >> cpu).IsEven)]
            : throw new UsageException($"'{text}' is not a mask with a CPU in it, such as 0x3.");
    }

    private static int Run(Arguments arguments)
    {
        Check(arguments);
        string[] sets = EventSets(arguments);
        int[]? cpus = arguments.Text(Bind) is { } bound ? ParseCpus(bound) : null;
        SampleWriterOptions layout = Layout(arguments);
        if (arguments.Text(BindMonitor) is { } own)
        {
            // The command would inherit the monitor's CPUs.
            cpus ??= AllowedCpus();
            BindProcess(Environment.ProcessId, ParseCpus(own));
        }

        int[] watched = arguments.Ids(Pid);
        using var workload = new Workload(arguments.Operands, watched, cpus);
        SamplingOptions options = Options(arguments, sets, arguments.Has(SystemWide) ? CountTarget.WholeSystem
            : watched.Length > 0 ? CountTarget.Processes(watched)
            : CountTarget.Command(workload.Command!));
        using Outlet output = Outlet.ToFile(arguments.Text(OutputFile) ?? "-");
        var writer = new SampleWriter(output, layout);
        using SamplingSession session = Pmc.StartSampling(sets, (in sample) =>
        {
            writer.Write(sample);
            output.Flush();
        }, options);
        if (arguments.Has(Bind))
            Array.ForEach(watched, process => BindProcess(process, cpus!));

        workload.Start();
        workload.WaitForEnd(session.Completion);
        SamplingSummary summary = session.Stop();
        writer.Complete(summary);
        output.Flush();

        // Sampling ends with the command's last thread, a moment before its status can be had.
        if (options is { MaxSamples: null, Duration: null } && workload.Command is not null)
            workload.WaitForEnd(null);
        else
            workload.Linger();
        int status = workload.Finish();
        if (arguments.Has(Times) && workload.Exit is { } exit)
            WriteTimes(layout.Format == SampleFormat.Table ? output : Outlet.Error, exit, arguments.Has(InSeconds));
        Explain(summary);
        return status;
    }

    private static void Check(Arguments arguments)
    {
        arguments.Exclude(Pid, SystemWide);
        arguments.Exclude(Pid, Times);
        arguments.Require(InSeconds, Times);
        if (arguments.Has(Pid) && arguments.Operands.Count > 0)
            throw new UsageException("-p cannot be used with a command.");
        if (arguments.Operands.Count == 0 && arguments.LastOf(Pid, SystemWide) is null)
            throw new UsageException("Give a command to run, or -p, or -S.");
        if (arguments.Operands.Count == 0 && !arguments.Has(Pid) && arguments.LastOf(Times, Bind) is { } flag)
            throw new UsageException($"{flag} needs a command.");
        if (arguments.LastOf(Counters, Virtual) is null)
            throw new UsageException("Say what to count with -c or -V, as in -c task-clock,page-faults.");
        if (arguments.Has(MostThresholds) && !arguments.All(Counters).Exists(HasThreshold))
            throw new UsageException("-K needs an event with :ebs.");
    }

    private static bool HasThreshold(string set) => set.Split(',', ':', '/').Select(term => term.Split('=')[0].Trim())
        .Any(key => key is "period" or "freq" || key.TrimEnd("0123456789".ToCharArray()).Equals("ebs", StringComparison.OrdinalIgnoreCase));

    private static string[] EventSets(Arguments arguments)
    {
        List<string> virtuals = [.. VirtualNames(arguments).Select(ResolveVirtual)];
        if (virtuals.GroupBy(name => name, StringComparer.OrdinalIgnoreCase).FirstOrDefault(same => same.Count() > 1) is { } twice)
            throw new UsageException($"-V names {twice.Key} twice.");

        string coreType = arguments.Number(Pmu, 0) is { } type ? Invariant($",coretype={type}") : "";
        return arguments.Has(Counters)
            ? [.. arguments.All(Counters).Select(set => string.Join(',', [set + coreType, .. virtuals]))]
            : [string.Join(',', virtuals)];
    }

    private static IEnumerable<string> VirtualNames(Arguments arguments) => arguments.All(Virtual).SelectMany(list => list.Split(','));

    private static int? VirtualNumber(string name) =>
        name.StartsWith("virt", StringComparison.Ordinal)
            && int.TryParse(name.AsSpan(4), NumberStyles.None, CultureInfo.InvariantCulture, out int number) ? number : null;

    private static string ResolveVirtual(string name) => VirtualNumber(name) is not { } number ? name
        : VirtualCounters().ElementAtOrDefault(number)?.Name
        ?? throw new UsageException($"There is no {name} here. 'pmc events -V' lists the virtual counters.");

    private static SampleWriterOptions Layout(Arguments arguments) => new()
    {
        Format = arguments.Text(Format) switch
        {
            null or "table" => SampleFormat.Table,
            "csv" => SampleFormat.Csv,
            "json" => SampleFormat.JsonLines,
            var other => throw new UsageException($"--format takes table, csv or json, not '{other}'."),
        },
        Extended = arguments.Has(Extended),
        ShowElapsed = arguments.Has(Elapsed),
        Aggregate = arguments.Has(Aggregate),
        ShowMappings = !arguments.Has(Legacy) && (!arguments.Has(Raw) || VirtualNames(arguments).Any(name => VirtualNumber(name) is null)),
    };

    private static SamplingOptions Options(Arguments arguments, string[] sets, CountTarget target)
    {
        var defaults = new SamplingOptions();
        return new SamplingOptions
        {
            Target = target,
            Interval = arguments.Seconds(Period) ?? defaults.Interval,
            Duration = arguments.Seconds(MostSeconds),
            MaxSamples = new[] { arguments.Number(MostSamples, 1), arguments.Number(MostThresholds, 1) }.Min(),
            BufferSize = arguments.Number(BufferSize, 1, 1 << 30) ?? defaults.BufferSize,
            Breakdown = Array.Exists(sets, HasThreshold) ? BreakdownBy.None : arguments.Has(SystemWide) ? BreakdownBy.Cpu
                : BreakdownBy.Thread,
        };
    }

    private static int[] AllowedCpus()
    {
        const string Key = "Cpus_allowed_list:";
        int[] allowed = CountTarget.ParseCpus(
            File.ReadLines("/proc/self/status").First(line => line.StartsWith(Key, StringComparison.Ordinal))[Key.Length..].Trim());
        return [.. allowed.Intersect(CountTarget.ParseCpus(File.ReadAllText("/sys/devices/system/cpu/online").Trim()))];
    }

    private static unsafe void BindProcess(int process, int[] cpus)
    {
        byte[] mask = new byte[(cpus.Max() / 64 + 1) * sizeof(long)];
        Array.ForEach(cpus, cpu => mask[cpu / 8] |= (byte)(1 << (cpu % 8)));
        foreach (string thread in Directory.EnumerateDirectories(Invariant($"/proc/{process}/task")))
        {
            fixed (byte* bits = mask)
            {
                if (Posix.sched_setaffinity(int.Parse(Path.GetFileName(thread), CultureInfo.InvariantCulture), mask.Length, bits) < 0
                    && Marshal.GetLastPInvokeError() is not Posix.ESRCH and int errno)
                {
                    throw new PmcException(Invariant(
                        $"Process {process} cannot be bound to CPU {string.Join(',', cpus)}: {Marshal.GetPInvokeErrorMessage(errno)}."));
                }
            }
        }
    }

    private static void WriteTimes(Outlet output, CommandExit exit, bool inSeconds)
    {
        string Format(TimeSpan time) =>
            inSeconds ? Text.Fixed(time.TotalSeconds, 3) : Invariant($"{(long)time.TotalMinutes}m{time.Seconds}.{time.Milliseconds:000}s");
        output.Write($"[Process times]\nreal\t{Format(exit.Elapsed)}\nuser\t{Format(exit.UserTime)}\nsys\t{Format(exit.SystemTime)}\n");
        output.Flush();
    }

    private static void Explain(SamplingSummary summary)
    {
        foreach (string note in summary.Notes)
            Outlet.Warn($"pmc track: {note}");
        if (summary.Lost + summary.Throttled > 0)
        {
            Outlet.Warn(
                Invariant($"pmc track: {summary.Lost} rows were lost, and the kernel throttled sampling {summary.Throttled} times."));
        }
    }
}
