namespace PmcNet.Tool.Commands;

/// <summary><c>pmc events</c>: what pmc-events and perf list do.</summary>
internal static class EventsCommand
{
    private static readonly Flag
        Info = new("-I --info", "Describe the CPU and its PMUs"),
        Mnemonics = new("-L --mnemonics", "List PMCTrack's mnemonics"),
        Virtual = new("-V --virtual", "List the modules and their virtual counters"),
        Metrics = new("-M --metrics", "List the metrics"),
        Translate = new("-e --to-raw EVENTS", "Translate PMCTrack's mnemonics into its raw strings"),
        Attributes = new("-a --attributes EVENTS", "Show the perf_event_attr fields that an event string encodes to"),
        Pmu = new("-n --pmu CORETYPE", "Keep to this type of core"),
        Model = new("-m --model CPU", "For another CPU: PMCTrack's name for it, or an id such as GenuineIntel-6-55-4"),
        Sysfs = new("--sysfs DIRECTORY", "For the machine whose /sys this is a copy of"),
        Verbose = new("-v --verbose", "Add descriptions and formulas to lists, and to -e the event on each counter"),
        NamesOnly = new("--raw-dump", "Print only names");

    // PMCTrack names a model by its table, such as x86_intel-core.skylake.
    private static readonly Dictionary<string, string> Models = new(StringComparer.OrdinalIgnoreCase)
    {
        ["nehalem"] = "GenuineIntel-6-1A-5",
        ["westmere"] = "GenuineIntel-6-2C-2",
        ["sandybridge"] = "GenuineIntel-6-2A-7",
        ["ivybridge"] = "GenuineIntel-6-3A-9",
        ["haswell"] = "GenuineIntel-6-3C-3",
        ["haswell-ep"] = "GenuineIntel-6-3F-2",
        ["broadwell"] = "GenuineIntel-6-3D-4",
        ["broadwell-ep"] = "GenuineIntel-6-4F-1",
        ["skylake"] = "GenuineIntel-6-55-4",
        ["epyc"] = "AuthenticAMD-23-31-0",
        ["cortex_a53"] = "0x00000000410fd030",
        ["cortex_a57"] = "0x00000000410fd070",
    };

    public static Verb Verb { get; } = new(
        "events",
        "List events, metrics and PMUs, and show what an event string stands for.",
        new Operands(
            "filter", "Part of a name or a description, a glob, or a kind: hw, sw, cache, tool, pmu, tracepoint, pfm, metric, metricgroup"),
        [Info, Mnemonics, Virtual, Metrics, Translate, Attributes, Pmu, Model, Sysfs, Verbose, NamesOnly],
        ["pmc events sw", "pmc events -m skylake -e instr,llc_misses", "pmc events -a cycles:u,page-faults"],
        Run);

    private static int Run(Arguments arguments)
    {
        Machine machine = MachineOf(arguments);
        var encoder = new EventEncoder(machine);
        int? coreType = arguments.Number(Pmu, 0);
        PmuInfo[] cores = [.. machine.Pmus.Where(pmu => pmu.CoreType is not null)];
        if (coreType >= Math.Max(cores.Length, 1))
            throw new UsageException(Invariant($"There is no core type {coreType}. 'pmc events -I' lists them."));

        Outlet output = Outlet.Standard;
        string[] otherCores = [.. cores.Where(pmu => pmu.CoreType != (coreType ?? pmu.CoreType)).Select(pmu => pmu.Name)];
        var list = new EventList(encoder, output, arguments.Has(Verbose), arguments.Has(NamesOnly), otherCores);
        bool listsAll = arguments.LastOf(Info, Mnemonics, Virtual, Metrics, Translate, Attributes) is null;
        if (!listsAll && arguments.LastOf(Mnemonics, Metrics) is null && arguments.Operands is [var stray, ..])
            throw new UsageException($"'{stray}' filters a list, and none was asked for.");

        if (arguments.Has(Info))
            WriteMachine(output, machine, otherCores, arguments.Has(Verbose));
        if (arguments.Has(Virtual))
            WriteModules(output);
        foreach (string? filter in arguments.Operands.DefaultIfEmpty())
        {
            if (listsAll)
                list.WriteAll(filter);
            if (arguments.Has(Mnemonics))
                list.WriteEvents(filter, EventOrigin.Mnemonic);
            if (arguments.Has(Metrics))
                list.WriteMetrics(filter);
        }

        foreach (CounterAssignment set in arguments.All(Translate).SelectMany(encoder.AssignCounters)
            .Where(set => coreType is null || (set.CoreType ?? coreType) == coreType))
        {
            output.Write(set.Raw + "\n");
            foreach (var (counter, name) in set.Counters.Where(_ => arguments.Has(Verbose)))
                output.Write(Invariant($"  pmc{counter}={name}\n"));
        }

        foreach (EncodedEvent encoded in arguments.All(Attributes).SelectMany(encoder.Encode))
            WriteAttributes(output, encoded);
        output.Flush();
        return (listsAll || arguments.LastOf(Mnemonics, Metrics) is not null) && list.IsEmpty
            ? throw new PmcException(
                arguments.Operands.Count > 0 ? $"Nothing matches '{string.Join("' or '", arguments.Operands)}'." : "This machine has none.")
            : 0;
    }

    private static Machine MachineOf(Arguments arguments)
    {
        if (arguments.LastOf(Model, Sysfs) is null)
            return Machine.Current;

        string? root = arguments.Text(Sysfs);
        if (root is not null && !Directory.Exists(root))
            throw new DirectoryNotFoundException($"There is no sysfs tree at '{root}'.");

        string model = arguments.Text(Model) ?? SysfsCpuId.Find(root!) ?? throw new UsageException(
            $"'{root}' does not say which CPU it describes: it has no usable devices/system/cpu/modalias or midr_el1. Name it with -m.");
        string id = Models.GetValueOrDefault(model[(model.LastIndexOf('.') + 1)..])
            ?? (model.StartsWith("0x", StringComparison.Ordinal) || model.Count('-') >= 2 ? model : null)
            ?? throw new UsageException(
                $"-m takes an id such as GenuineIntel-6-55-4, or one of {string.Join(", ", Models.Keys)}; not '{model}'.");

        // Another model has none of this machine's PMUs, and the tool's own folder describes none.
        return Machine.FromSysfs(root ?? AppContext.BaseDirectory, id);
    }

    private static void WriteMachine(Outlet output, Machine machine, string[] hidden, bool verbose)
    {
        output.Write($"cpu_id={machine.CpuId}\nnr_core_types={machine.Pmus.Count(pmu => pmu.CoreType is not null)}\n");
        foreach (PmuInfo pmu in machine.Pmus.Where(pmu => !hidden.Contains(pmu.Name)))
        {
            output.Write(output.Paint(pmu.CoreType is { } type ? Invariant($"[PMU {type}]") : $"[{pmu.Name}]", Outlet.Bold) + "\n");
            if (pmu.CoreType is not null)
            {
                output.Write(Invariant(
                    $"name={pmu.Name}\npmu_model={pmu.Model}\nnr_gp_pmcs={pmu.GeneralCounters}\nnr_ff_pmcs={pmu.FixedCounters}\n"));
            }

            output.Write(Invariant($"type={pmu.Type}\n"));
            output.Write(pmu.Cpus.Count > 0 ? $"cpus={string.Join(',', pmu.Cpus)}\n" : "");
            output.Write(verbose && pmu.Terms.Count > 0 ? $"terms={string.Join(',', pmu.Terms)}\n" : "");
        }
    }

    private static void WriteModules(Outlet output)
    {
        List<string> numbered = TrackCommand.VirtualCounters().ConvertAll(counter => counter.Name);
        foreach (ModuleInfo module in Pmc.Modules.List())
        {
            output.Write($"{output.Paint(module.Name, Outlet.Bold)}: {module.Description}\n");
            if (module.Problem is not null)
                output.WriteWrapped($"Not available. {module.Problem}", "  ");
            foreach (VirtualCounter counter in module.Problem is null ? module.Counters : [])
            {
                string number = numbered.IndexOf(counter.Name) is >= 0 and int index ? Invariant($"virt{index}") : "in code";
                output.Write($"  {number,-7} {counter.Name,-24} {counter.Unit,-6} {counter.Description}".TrimEnd() + "\n");
            }
        }
    }

    private static void WriteAttributes(Outlet output, EncodedEvent e)
    {
        void Field(string name, FormattableString value, bool isShown = true) =>
            output.Write(isShown ? $"  {name,-16} {Invariant(value)}\n" : "");
        void Bit(string name, bool isSet) => Field(name, $"1", isSet);

        output.Write(output.Paint(e.Name, Outlet.Bold) + "\n");
        Field("pmu", $"{e.Pmu}", e.Pmu is not null);
        Field("type", $"{e.Type}");
        Field("config", $"0x{e.Config:x}");
        Field("config1", $"0x{e.Config1:x}", e.Config1 != 0);
        Field("config2", $"0x{e.Config2:x}", e.Config2 != 0);
        Field("config3", $"0x{e.Config3:x}", e.Config3 != 0);
        Field("bp_type", $"{e.BreakpointType}", e.BreakpointType != 0);
        Field("sample_period", $"{e.SamplePeriod}", e.SamplePeriod != 0);
        Field("sample_freq", $"{e.SampleFrequency}", e.SampleFrequency != 0);
        Field("precise_ip", $"{e.PreciseIp}", e.PreciseIp != 0);
        Bit("pinned", e.Pinned);
        Bit("exclusive", e.Exclusive);
        Bit("exclude_user", e.ExcludeUser);
        Bit("exclude_kernel", e.ExcludeKernel);
        Bit("exclude_hv", e.ExcludeHypervisor);
        Bit("exclude_idle", e.ExcludeIdle);
        Bit("exclude_host", e.ExcludeHost);
        Bit("exclude_guest", e.ExcludeGuest);
        Bit("percore", e.PerCore);
        Field("group", $"{e.Group}", e.Group is not null);
        Field("scale", $"{e.Scale}", e.Scale != 1);
        Field("unit", $"{e.Unit}", e.Unit.Length > 0);
    }
}
