using PmcNet.Machines;

namespace PmcNet.Events;

/// <summary>The top-down method's shares of pipeline slots, from whichever events a core has for them.</summary>
internal static class TopDown
{
    private const string Remainder = "1 - tma_frontend_bound - tma_bad_speculation - tma_retiring";

    public static IEnumerable<MetricDefinition> Of(Machine machine) =>
        machine.CoreModels.SelectMany(core => Of(core).Select(metric => metric with { Pmu = machine.IsHybrid ? core.Pmu!.Name : null }));

    private static IEnumerable<MetricDefinition> Of(CoreModel core)
    {
        if (core.Pmu is { } pmu)
        {
            if (pmu.FindAlias("topdown-retiring") is not null)
                return FromSlotCategories(pmu);
            if (pmu.FindAlias("topdown-total-slots") is not null)
                return FromBubbles(pmu);
            if (core.Is(CoreDesign.Zen4 | CoreDesign.Zen5))
                return FromZenDispatch(core.Is(CoreDesign.Zen4) ? "6" : "8");
            if (pmu.FindAlias("stall_slot") is not null && MachineConstants.Slots(pmu) > 0)
                return FromArmStalls();
        }

        string reason = core.Pmu is null
            ? "Top-down needs the CPU's PMU, which this machine does not expose."
            : "This CPU has no top-down events.";
        return Level1("", "", "", "").Select(metric => metric with { UnavailableReason = reason });
    }

    /// <summary>Ice Lake, Tremont and their successors count each category of slot in hardware.</summary>
    private static MetricDefinition[] FromSlotCategories(PmuDevice pmu)
    {
        const string All = "(topdown-fe-bound + topdown-bad-spec + topdown-retiring + topdown-be-bound)";
        MetricDefinition[] level1 = Level1(
            $"topdown-fe-bound / {All}", $"topdown-bad-spec / {All}", $"topdown-retiring / {All}", $"topdown-be-bound / {All}");
        return pmu.FindAlias("topdown-heavy-ops") is null ? level1 :
        [
            .. level1,
            .. Split("frontend_bound", "topdown-fetch-lat", ("fetch_latency", "lost to fetch latency"),
                ("fetch_bandwidth", "lost to fetch bandwidth")),
            .. Split("bad_speculation", "topdown-br-mispredict", ("branch_mispredicts", "lost to mispredicted branches"),
                ("machine_clears", "lost to machine clears")),
            .. Split("retiring", "topdown-heavy-ops", ("heavy_operations", "retiring instructions of several operations"),
                ("light_operations", "retiring instructions of one operation")),
            .. Split("backend_bound", "topdown-mem-bound", ("memory_bound", "waiting for memory"),
                ("core_bound", "waiting for execution units")),
        ];

        static MetricDefinition[] Split(string parent, string counted, (string Name, string What) first, (string Name, string What) rest) =>
        [
            Share(first.Name, $"{counted} / {All}", first.What, "TopdownL2", $"tma_{parent}_group"),
            Share(rest.Name, $"max(0, tma_{parent} - tma_{first.Name})", rest.What, "TopdownL2", $"tma_{parent}_group"),
        ];
    }

    /// <summary>Sandy Bridge to Cascade Lake, and the Atoms before Tremont.</summary>
    private static MetricDefinition[] FromBubbles(PmuDevice pmu)
    {
        string slots = "topdown-total-slots";
        string recovery = pmu.FindAlias("topdown-recovery-bubbles") is null ? "0" : "topdown-recovery-bubbles";
        if (pmu.FindAlias(slots)!.Terms.Contains("any=1", StringComparison.Ordinal))
        {
            // With SMT the kernel's aliases count both threads of a core. A single thread has two slots a cycle, and four for the
            // part of the time that it has the core to itself.
            const string Width = "2 * (1 + cpu@event=0x3c,umask=0x2@ / cpu@event=0x3c,umask=0x1@)";
            slots = $"({slots} if #core_wide else {Width} * cycles)";
            recovery = $"({recovery} if #core_wide else {Width} * cpu@topdown-recovery-bubbles,any=0@ / 2)";
        }

        return Level1($"topdown-fetch-bubbles / {slots}", $"(topdown-slots-issued - topdown-slots-retired + {recovery}) / {slots}",
            $"topdown-slots-retired / {slots}", Remainder);
    }

    private static MetricDefinition[] FromZenDispatch(string width)
    {
        const string Dispatched = "cpu@event=0xaa,umask=0x7,name=de_src_op_disp.all@", Retired = "cpu@event=0xc1,name=ex_ret_ops@";
        string slots = $"({width} * cycles)";
        return
        [
            .. Level1(Unused("0x01", "no_ops_from_frontend"), $"({Dispatched} - {Retired}) / {slots}", $"{Retired} / {slots}",
                Unused("0x1e", "backend_stalls")),
            Share("smt_contention", Unused("0x60", "smt_contention"), "given to the core's other thread", "TopdownL1"),
        ];

        string Unused(string unitMask, string name) => $"cpu@event=0x1a0,umask={unitMask},name=de_no_dispatch_per_slot.{name}@ / {slots}";
    }

    private static MetricDefinition[] FromArmStalls()
    {
        const string Slots = "(#slots * cycles)", Used = $"(1 - stall_slot / {Slots})";
        return Level1($"stall_slot_frontend / {Slots}", $"(1 - op_retired / op_spec) * {Used}", $"op_retired / op_spec * {Used}",
            $"stall_slot_backend / {Slots}");
    }

    private static MetricDefinition[] Level1(string frontend, string badSpeculation, string retiring, string backend) =>
    [
        Share("frontend_bound", frontend, "that the front end left empty", "TopdownL1"),
        Share("bad_speculation", badSpeculation, "spent on work that was thrown away", "TopdownL1"),
        Share("retiring", retiring, "spent on work that retired", "TopdownL1"),
        Share("backend_bound", backend, "that the back end could not accept", "TopdownL1"),
    ];

    private static MetricDefinition Share(string name, string formula, string what, params string[] groups) =>
        new($"tma_{name}", formula, $"Share of pipeline slots {what}", "%", 100) { Groups = groups, Threshold = ThresholdOf(name) };

    /// <summary>The shares above which Intel's top-down method calls a category worth a closer look.</summary>
    private static string? ThresholdOf(string name) => name switch
    {
        "frontend_bound" or "bad_speculation" => $"tma_{name} > 0.15",
        "backend_bound" => "tma_backend_bound > 0.2",
        "fetch_latency" => "tma_fetch_latency > 0.1 & tma_frontend_bound > 0.15",
        "branch_mispredicts" or "machine_clears" => $"tma_{name} > 0.1 & tma_bad_speculation > 0.15",
        "memory_bound" => "tma_memory_bound > 0.2 & tma_backend_bound > 0.2",
        "core_bound" => "tma_core_bound > 0.1 & tma_backend_bound > 0.2",
        _ => null,
    };
}
