using PmcNet.Machines;
using static PmcNet.Machines.CoreDesign;

namespace PmcNet.Events;

/// <summary>One of PMCTrack's event names, on the designs where it has this code.</summary>
/// <param name="Name">The name, with any subevent.</param>
/// <param name="Designs">The cores that the row applies to.</param>
/// <param name="Config">The event's code, with its unit mask and counter mask in place.</param>
/// <param name="Description">What it counts.</param>
/// <param name="Fixed">The fixed counter that it stands for.</param>
/// <param name="NeedsAlias">The row applies only if the PMU lists this event.</param>
internal sealed record Mnemonic(
    string Name, CoreDesign Designs, ulong Config, string Description, int? Fixed = null, string? NeedsAlias = null);

/// <summary>PMCTrack's event names. The codes are the vendors', which in a few places differ from PMCTrack's own tables.</summary>
internal static class Mnemonics
{
    private const CoreDesign SinceSkylake = Skylake | IceLake | GoldenCove, SinceHaswell = Haswell | SinceSkylake;
    private const CoreDesign SinceZen3 = Zen3 | Zen4 | Zen5, UpToZen3 = Zen | Zen3;

    /// <summary>Names that resolve on every machine, and the generic event that serves where no row below does.</summary>
    public static readonly (string Name, string Generic)[] Portable =
    [
        ("instr", "instructions"),
        ("cycles", "cycles"),
        ("llc_misses", "cache-misses"),
        ("llc_references", "cache-references"),
        ("llc_accesses", "cache-references"),
        ("instr_retired", "instructions"),
        ("unhalted_core_cycles", "cycles"),
        ("branch_instr_retired", "branches"),
        ("branch_misses_retired", "branch-misses"),
        ("branch_mispred_retired", "branch-misses"),
    ];

    // The first row that fits is taken, both when a name is looked up and when a code is named.
    private static readonly Mnemonic[] Rows =
    [
        new("instr", Intel, 0xc0, "Instructions retired", Fixed: 0),
        new("cycles", Intel, 0x3c, "Core cycles", Fixed: 1),
        new("instr_retired_fixed", Intel, 0xc0, "Instructions retired", Fixed: 0),
        new("unhalted_core_cycles_fixed", Intel, 0x3c, "Core cycles", Fixed: 1),
        new("unhalted_ref_cycles_fixed", Intel, 0x0300, "Cycles at the nominal frequency", Fixed: 2),
        new("instr_retired", Intel, 0xc0, "Instructions retired, on a general counter"),
        new("unhalted_core_cycles", Intel, 0x3c, "Core cycles, on a general counter"),
        new("unhalted_ref_cycles", Intel, 0x013c, "Cycles of the reference clock"),
        new("llc_references.prefetch", Intel, 0x7f2e, "Last-level cache references, with prefetches"),
        new("llc_misses.prefetch", Intel, 0x712e, "Last-level cache misses, with prefetches"),
        new("l2_references", SinceHaswell, 0xff24, "Requests to the level 2 cache"),
        new("l2_misses", SinceHaswell, 0x3f24, "Requests that miss the level 2 cache"),
        new("l2_lines_in.all", Haswell, 0x07f1, "Lines brought into the level 2 cache"),
        new("l2_lines_in.all", Skylake | IceLake, 0x1ff1, "Lines brought into the level 2 cache"),
        new("l2_lines_in.all", GoldenCove, 0x1f25, "Lines brought into the level 2 cache"),
        new("l1d.replacement", SinceHaswell, 0x0151, "Lines replaced in the level 1 data cache"),
        new("cycle_activity_stalls.l2_miss", SinceSkylake, 0x0500_05a3, "Cycles stalled while a load misses the level 2 cache"),
        new("cycle_activity_stalls.l3_miss", SinceSkylake, 0x0600_06a3, "Cycles stalled while a load misses the level 3 cache"),

        // Zen's L3 counters cannot follow a thread, and the kernel's generic cache events are the level 2 cache's.
        new("llc_misses", Zen, 0x5843, "Demand data fills from memory or another die's cache"),
        new("llc_misses", SinceZen3, 0x5c44, "Data fills from beyond the core's level 3 cache"),
        new("llc_references", Zen, 0x5a43, "Demand data fills from beyond the level 2 cache"),
        new("llc_references", SinceZen3, 0x5e44, "Data fills from beyond the level 2 cache"),
        new("llc_accesses", Zen, 0x5a43, "Demand data fills from beyond the level 2 cache"),
        new("llc_accesses", SinceZen3, 0x5e44, "Data fills from beyond the level 2 cache"),
        new("uops_retired", Amd, 0xc1, "Macro-operations retired"),
        new("cache_misses", AnyZen, 0x0964, "Instruction and data requests that miss the level 2 cache"),
        new("cache_accesses", AnyZen, 0xff60, "Requests to the level 2 cache"),
        new("stalled_cycles_frontend", UpToZen3, 0x0287, "Cycles in which fetch stalled with an empty decode queue"),
        new("stalled_cycles_backend", UpToZen3, 0x0187, "Cycles in which fetch stalled from back pressure"),
        new("l2_cache_accesses.dc_misses", Zen, 0xc860, "Level 2 requests from data cache misses"),
        new("l2_cache_accesses.dc_misses", SinceZen3, 0xe860, "Level 2 requests from data cache misses"),
        new("l2_cache_misses.dc_misses", AnyZen, 0x0864, "Data requests that miss the level 2 cache"),
        new("l2_cache_misses.all_misses", AnyZen, 0x0964, "Instruction and data requests that miss the level 2 cache"),
        new("l2_pf_hit_l2", AnyZen, 0xff70, "Prefetches that hit the level 2 cache"),
        new("l2_pf_miss_l2_hit_l3", AnyZen, 0xff71, "Prefetches that miss level 2 and hit level 3"),
        new("l2_pf_miss_l2_l3", AnyZen, 0xff72, "Prefetches that miss levels 2 and 3"),

        new("cycles_allmodes", Arm, 0x11, "Core cycles, on the dedicated counter", Fixed: 0),
        new("llc_misses", Arm, 0x37, "Reads that miss the last-level cache", NeedsAlias: "ll_cache_miss_rd"),
        new("llc_references", Arm, 0x36, "Reads of the last-level cache", NeedsAlias: "ll_cache_rd"),
        new("llc_accesses", Arm, 0x36, "Reads of the last-level cache", NeedsAlias: "ll_cache_rd"),
        new("llc_misses", Arm, 0x2a, "Level 3 cache refills", NeedsAlias: "l3d_cache_refill"),
        new("llc_references", Arm, 0x2b, "Level 3 cache accesses", NeedsAlias: "l3d_cache"),
        new("llc_accesses", Arm, 0x2b, "Level 3 cache accesses", NeedsAlias: "l3d_cache"),
        new("llc_misses", Arm, 0x17, "Level 2 cache refills"),
        new("llc_references", Arm, 0x16, "Level 2 cache accesses"),
        new("llc_accesses", Arm, 0x16, "Level 2 cache accesses"),
        new("branch_misses_retired", Arm, 0x22, "Mispredicted branches retired", NeedsAlias: "br_mis_pred_retired"),
        new("branch_mispred_retired", Arm, 0x22, "Mispredicted branches retired", NeedsAlias: "br_mis_pred_retired"),
        new("instr_arch_executed", Arm, 0x08, "Instructions retired"),
        new("l1_instr_refills", Arm, 0x01, "Level 1 instruction cache refills"),
        new("itlb_misses", Arm, 0x02, "Level 1 instruction TLB refills"),
        new("l1_data_refills", Arm, 0x03, "Level 1 data cache refills"),
        new("l1_data_accesses", Arm, 0x04, "Level 1 data cache accesses"),
        new("dtlb_misses", Arm, 0x05, "Level 1 data TLB refills"),
        new("immediate_branches_retired", Arm, 0x0d, "Immediate branches retired"),
        new("inmediate_branches_retired", Arm, 0x0d, "Immediate branches retired (PMCTrack's spelling)"),
        new("mispred_branches", Arm, 0x10, "Branches mispredicted or not predicted"),
        new("potentially_predicted_branches", Arm, 0x12, "Predictable branches"),
        new("data_mem_access", Arm, 0x13, "Data memory accesses"),
        new("instr_cache_access", Arm, 0x14, "Level 1 instruction cache accesses"),
        new("data_cache_eviction", Arm, 0x15, "Level 1 data cache write-backs"),
        new("l2_cache_accesses", Arm, 0x16, "Level 2 cache accesses"),
        new("l2_cache_refills", Arm, 0x17, "Level 2 cache refills"),
        new("l2_cache_writebacks", Arm, 0x18, "Level 2 cache write-backs"),
        new("bus_accesses", Arm, 0x19, "Bus accesses"),
        new("instr_spec_executed", Arm, 0x1b, "Operations executed speculatively"),
        new("bus_read_accesses", Arm, 0x60, "Bus reads"),
        new("bus_write_accesses", Arm, 0x61, "Bus writes"),
        new("data_read_retired", Arm, 0x66, "Data memory reads"),
        new("data_write_retired", Arm, 0x67, "Data memory writes"),
        new("ld_spec", Arm, 0x70, "Loads executed speculatively"),
        new("st_spec", Arm, 0x71, "Stores executed speculatively"),
        new("ldst_spec", Arm, 0x72, "Loads and stores executed speculatively"),
        new("dp_spec", Arm, 0x73, "Integer operations executed speculatively"),
        new("ase_spec", Arm, 0x74, "Advanced SIMD operations executed speculatively"),
        new("vfp_spec", Arm, 0x75, "Floating-point operations executed speculatively"),
        new("br_immed_spec", Arm, 0x78, "Immediate branches executed speculatively"),
        new("br_inmed_spec", Arm, 0x78, "Immediate branches executed speculatively (PMCTrack's spelling)"),
        new("br_indirect_spec", Arm, 0x7a, "Indirect branches executed speculatively"),
        new("prefetch_linefill", CortexA53, 0xc2, "Line fills caused by prefetches"),
    ];

    public static string? FindPortable(string name) => Array.Find(Portable, p => Spelling.Same(p.Name, name)).Generic;

    /// <summary>Whether it is a mnemonic on any CPU.</summary>
    public static bool IsKnown(string name) => Array.Exists(Rows, row => IsCalled(row, name)) || ZenL3Events.IsKnown(name);

    /// <summary>A name without its subevent stands for the first of them.</summary>
    public static Mnemonic? Find(string name, CoreModel core) =>
        Array.Find(Rows, row => Spelling.Same(row.Name, name) && Applies(row, core))
        ?? (FindPortable(name) is { } generic
            ? FromGeneric(name, generic, core)
            : Array.Find(Rows, row => IsCalled(row, name) && Applies(row, core)));

    /// <summary>Every mnemonic of a core, the portable ones first.</summary>
    public static IEnumerable<Mnemonic> Of(CoreModel core) =>
        Portable.Select(p => Find(p.Name, core)).OfType<Mnemonic>().Concat(Rows.Where(row => Applies(row, core)))
            .DistinctBy(row => row.Name);

    private static Mnemonic? FromGeneric(string name, string generic, CoreModel core) =>
        core.CodeOf(generic) is { } code ? new Mnemonic(name, core.Design, code, GenericEvents.Find(generic)!.Description) : null;

    private static bool Applies(Mnemonic row, CoreModel core) =>
        core.Is(row.Designs) && (row.NeedsAlias is null || core.Pmu?.FindAlias(row.NeedsAlias) is not null);

    private static bool IsCalled(Mnemonic row, string name) =>
        Spelling.Same(row.Name, name) || (row.Name.IndexOf('.') is > 0 and int dot && Spelling.Same(row.Name.AsSpan(0, dot), name));
}
