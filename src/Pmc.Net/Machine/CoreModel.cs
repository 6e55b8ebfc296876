namespace PmcNet.Machines;

/// <summary>Core designs, told apart only as far as their event codes differ.</summary>
[Flags]
internal enum CoreDesign
{
    Unknown = 0,
    OtherIntel = 1 << 0,
    Haswell = 1 << 1,
    Skylake = 1 << 2,
    IceLake = 1 << 3,
    GoldenCove = 1 << 4,
    Atom = 1 << 5,
    Opteron = 1 << 6,

    /// <summary>Zen and Zen 2.</summary>
    Zen = 1 << 7,
    Zen3 = 1 << 8,
    Zen4 = 1 << 9,
    Zen5 = 1 << 10,
    OtherArm = 1 << 11,
    CortexA53 = 1 << 12,

    Intel = OtherIntel | Haswell | Skylake | IceLake | GoldenCove | Atom,
    AnyZen = Zen | Zen3 | Zen4 | Zen5,
    Amd = Opteron | AnyZen,
    Arm = OtherArm | CortexA53,
}

/// <summary>One type of core: its design, its counters and the layout of its event codes. It may lack a PMU.</summary>
internal sealed class CoreModel
{
    private static readonly GenericCode[] GenericCodes =
    [
        new("instructions", 0xc0, 0xc0, 0xc0, 0x08),
        new("cycles", 0x3c, 0x76, 0x76, 0x11),
        new("branches", 0xc4, 0xc2, 0xc2, 0x21),
        new("branch-misses", 0xc5, 0xc3, 0xc3, 0x10),
        new("cache-references", 0x4f2e, 0xff60, 0x077d, 0x04),
        new("cache-misses", 0x412e, 0x0964, 0x077e, 0x03),
        new("ref-cycles", 0x0300, null, null, null),
    ];

    private readonly Machine _machine;

    public CoreModel(Machine machine, PmuDevice? pmu)
    {
        (_machine, Pmu) = (machine, pmu);

        // The core types of an ARM system each have a MIDR of their own.
        CpuId = (machine.IsHybrid && pmu?.Cpus is [int first, ..] ? CpuIdentity.ReadMidr(machine.Root, first) : null) ?? machine.CpuId;
        Identity = CpuIdentity.Parse(CpuId);
        Design = Classify(Identity, pmu?.Name);
    }

    public PmuDevice? Pmu { get; }

    public string CpuId { get; }

    public CpuIdentity Identity { get; }

    public CoreDesign Design { get; }

    public string Name => Is(CoreDesign.Arm) ? Pmu?.Name ?? "armv8" : Pmu?.Read("caps/pmu_name") ?? Design.ToString().ToLowerInvariant();

    /// <summary>The index of the first general counter in PMCTrack's numbering, which gives every Intel core three fixed ones.</summary>
    public int FirstGeneralCounter => Is(CoreDesign.Intel) ? 3 : Is(CoreDesign.Arm) ? 1 : 0;

    /// <summary>What a live x86 CPU reports, or else what is usual for the design: the kernel does not publish the numbers.</summary>
    public (int Fixed, int General) Counters =>
        (_machine.IsLive && !_machine.IsHybrid ? CpuIdentity.DetectCounters(Identity.Vendor) : null) ?? Design switch
        {
            CoreDesign.Haswell or CoreDesign.Skylake => (3, _machine.IsSmtOn ? 4 : 8),
            CoreDesign.IceLake or CoreDesign.GoldenCove => (4, 8),
            CoreDesign.Atom => (3, Pmu?.Name == "cpu" && Identity.Model <= 0x9c ? 4 : 6),
            CoreDesign.OtherIntel => Pmu?.FindAlias("slots") is null ? (3, 4) : (4, 8),
            CoreDesign.Opteron or CoreDesign.Unknown => (0, 4),
            _ => (Is(CoreDesign.Arm) ? 1 : 0, 6),
        };

    public bool Is(CoreDesign designs) => (Design & designs) != 0;

    /// <summary>Where the architecture puts a field of the event-select register, or null if it has no such field.</summary>
    public BitField? FindField(string name) => name switch
    {
        "event" => new BitField(
            0, Is(CoreDesign.Intel) ? 0xff : Is(CoreDesign.Amd) ? 0xf_0000_00ffUL : Is(CoreDesign.Arm) ? 0xffff : ulong.MaxValue),
        _ when !Is(CoreDesign.Intel | CoreDesign.Amd) => null,
        "umask" => new BitField(0, 0xff00),
        "edge" => new BitField(0, 1 << 18),
        "any" when Is(CoreDesign.Intel) && (Pmu is null || Pmu.FindTerm("any") is not null) => new BitField(0, 1 << 21),
        "inv" => new BitField(0, 1 << 23),
        "cmask" => new BitField(0, 0xff00_0000),
        _ => null,
    };

    /// <summary>The code that the kernel programs for a generic hardware event.</summary>
    public ulong? CodeOf(string? generic) => Array.Find(GenericCodes, row => row.Generic == generic) switch
    {
        null => null,
        var row when Is(CoreDesign.Intel) => row.Intel,
        var row when Is(CoreDesign.AnyZen) => row.Zen,
        var row when Is(CoreDesign.Opteron) => row.Opteron,
        var row => Is(CoreDesign.Arm) ? row.Arm : null,
    };

    /// <summary>The generic hardware event that a code is the same as.</summary>
    public string? GenericNameOf(ulong code) => Array.Find(GenericCodes, row => CodeOf(row.Generic) == code)?.Generic;

    private static CoreDesign Classify(CpuIdentity cpu, string? pmu) => cpu switch
    {
        _ when pmu is "cpu_atom" or "cpu_lowpower" => CoreDesign.Atom,
        (CpuVendor.Intel, 6, 0x3c or 0x3f or 0x45 or 0x46 or 0x3d or 0x47 or 0x4f or 0x56) => CoreDesign.Haswell,
        (CpuVendor.Intel, 6, 0x4e or 0x5e or 0x55 or 0x8e or 0x9e or 0xa5 or 0xa6) => CoreDesign.Skylake,
        (CpuVendor.Intel, 6, 0x6a or 0x6c or 0x7d or 0x7e or 0x8c or 0x8d or 0xa7) => CoreDesign.IceLake,
        (CpuVendor.Intel, 6, 0x8f or 0xcf or 0x97 or 0x9a or 0xb7 or 0xba or 0xbf or 0xaa or 0xac or 0xad or 0xae) => CoreDesign.GoldenCove,
        (CpuVendor.Intel, 6, 0x5c or 0x5f or 0x7a or 0x86 or 0x96 or 0x9c or 0xbe or 0xaf or 0xb6 or 0xdd) => CoreDesign.Atom,
        (CpuVendor.Intel, _, _) => CoreDesign.OtherIntel,
        (CpuVendor.Amd, < 0x17, _) => CoreDesign.Opteron,
        (CpuVendor.Amd, < 0x19, _) => CoreDesign.Zen,
        (CpuVendor.Amd, 0x19, < 0x10 or (>= 0x20 and < 0x60)) => CoreDesign.Zen3,
        (CpuVendor.Amd, 0x19, _) => CoreDesign.Zen4,
        (CpuVendor.Amd, _, _) => CoreDesign.Zen5,
        (CpuVendor.Arm, 0x41, 0xd03) => CoreDesign.CortexA53,
        (CpuVendor.Arm, _, _) => CoreDesign.OtherArm,
        _ => pmu?.StartsWith("armv", StringComparison.Ordinal) == true ? CoreDesign.OtherArm : CoreDesign.Unknown,
    };

    private sealed record GenericCode(string Generic, ulong? Intel, ulong? Zen, ulong? Opteron, ulong? Arm);
}
