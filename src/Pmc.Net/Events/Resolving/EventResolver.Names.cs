using PmcNet.Machines;

namespace PmcNet.Events;

// Decides what a name stands for. The cheap sources are asked first, so that common names read no table.
internal sealed partial class EventResolver
{
    private const ulong ArmPcWriteRetired = 0x0c, ArmBranchRetired = 0x21;

    private Match Identify(EventSyntax item)
    {
        Word head = item.Head;
        if (RawTokens.CounterOf(item) is { } counter)
            return new Match([FromCounter(item, counter)]);
        if (item.Value is not null)
            throw Error($"'{head}' takes no value. Only a raw string's tokens (pmc3=0x2e, umask3=0x41) and coretype do.", head);

        if (item.Suffixes is [var first, ..])
        {
            if (Spelling.Same(head.Text, "mem"))
                return FromBreakpoint(item);
            if (Numbers.IsNumber(head.Text) && first.Value is null && Numbers.IsNumber(first.Key.Text))
                return new Match([WithCommonTerms(FromNumbers(head, first.Key), item.Terms)], SuffixesUsed: 1);
        }

        // A suffix that is neither modifiers nor a flag makes it a tracepoint, or an event in libpfm4's notation.
        bool hasForeignSuffix = item.Suffixes.Any(s => !IsOwnSuffix(s)) || item.Suffixes is [{ Key.Text: "" }, _, ..];
        if (hasForeignSuffix && (FindTracepoints(item) ?? FindInLibPfm(item)) is { } foreign)
            return foreign;

        // The event syscalls has the name of a group of tracepoints.
        if (!(hasForeignSuffix && Spelling.Same(head.Text, GenericEvents.SystemCalls)) && FindByName(item) is { } named)
            return new Match([named]);
        if (!hasForeignSuffix && (FindInLibPfm(item) ?? FindTracepoints(item)) is { } late)
            return late;

        if (Mnemonics.IsKnown(head.Text))
        {
            return new Match([machine.HasCorePmu || AssumesPmu
                ? Unsupported(Blank, $"'{head}' is an event of other CPUs than this one, '{machine.CpuId}'.")
                : NeedsPmu(head)]);
        }

        if (item is { Terms: not null, Suffixes: [] } && !machine.HasCorePmu && IsCorePmuName(head.Text))
            return new Match([NeedsPmu(head)]);

        // Other systems have no sysfs to check a PMU's name against.
        if (item is { Terms: not null, Suffixes: [] } && machine.Root is null)
            return new Match([Unsupported(Blank, $"'{head}' is a PMU of Linux. {Reasons.NotLinux.Text}")]);
        return (hasForeignSuffix ? UnlistedTracepoint(item) : null) ?? throw UnknownEvent(item);
    }

    private static bool IsOwnSuffix(Term suffix) =>
        CounterFlags.IsFlag(suffix.Key.Text) || (suffix.Value is null && Modifiers.AreLetters(suffix.Key.Text));

    private static bool IsCorePmuName(string name) =>
        name.ToLowerInvariant() is "cpu" or "cpu_core" or "cpu_atom" or "cpu_lowpower" || Glob.Matches("armv[89]_*", name);

    private RequestedEvent? FindByName(EventSyntax item)
    {
        Word head = item.Head;
        if (FindBuiltIn(head) is { } builtIn)
            return WithCommonTerms(builtIn, item.Terms);
        if (item.Terms is null && FindVirtualCounter?.Invoke(head.Text) is { } counter)
            return Blank with { Kind = RequestedEventKind.Virtual, CanonicalName = counter };
        if (item.Terms is not null && FindPmus(head.Text) is [_, ..] pmus)
            return FromPmus(pmus, head, item.Terms);
        return FindAlias(head, item.Terms ?? []) is { } alias ? alias with { Mnemonic = head.Text } : null;
    }

    /// <summary>The names and codes that need neither a table nor the PMUs' lists of events.</summary>
    private RequestedEvent? FindBuiltIn(Word word)
    {
        string name = word.Text;
        if (GenericEvents.FindTool(name) is { } tool)
        {
            RequestedEventKind kind = tool == GenericEvents.SystemCalls ? RequestedEventKind.Instrumented : RequestedEventKind.Tool;
            return Blank with { Kind = kind, CanonicalName = tool };
        }

        // perf's exact spelling wins, then PMCTrack's (llc_misses is not LLC-misses), then the PMU's own alias (ARM's cpu_cycles).
        GenericEvent? generic = GenericEvents.Find(name) ?? CacheEvents.Find(name);
        if (generic is not null && (name == generic.Name || name == generic.Alias || CacheEvents.Find(name, exactly: true) is not null))
            return FromGeneric(generic) with { Mnemonic = name };
        if (FindMnemonic(word) is { } mnemonic)
            return mnemonic with { Mnemonic = name };
        if (generic is not null && !(name.Contains('_') && IsOwnName(name, generic)))
            return FromGeneric(generic) with { Mnemonic = name };

        if (Numbers.HasHexPrefix(name) && Numbers.IsNumber(name))
            return Blank with { Code = word };

        // "read" is both a raw code and the name of an uncore event.
        bool isRaw = name[0] is 'r' or 'R' && Numbers.IsHex(name.AsSpan(1))
            && (name.AsSpan().ContainsAnyInRange('0', '9') || !machine.Devices.Any(pmu => pmu.FindAlias(name) is not null));
        var digits = new Word(name[1..], word.Position + 1);
        return isRaw ? Blank with { Parts = OnEveryCore(GenericEvents.Raw, NumberSyntax.Parse(digits, text, alwaysHex: true)) } : null;
    }

    private bool IsOwnName(string name, GenericEvent generic) =>
        (generic.Type == GenericEvents.Cache && Mnemonics.IsKnown(name))
        || machine.Cores.Any(pmu => pmu.AliasNames.Contains(name, StringComparer.OrdinalIgnoreCase));

    private RequestedEvent FromGeneric(GenericEvent generic) => Blank with
    {
        Parts = generic.Type == GenericEvents.Software
            ? [NewPart(generic.Type, generic.Config)]
            : OnEveryCore(generic.Type, generic.Config),
        FixedCounter = generic.Type == GenericEvents.Hardware
            ? generic.Name switch { "instructions" => 0, "cycles" => 1, "ref-cycles" => 2, _ => null }
            : null,
    };

    /// <summary>perf's <c>type:config</c>.</summary>
    private RequestedEvent FromNumbers(Word typeWord, Word configWord) => Blank with
    {
        Parts = OfType(
            (uint)NumberSyntax.Parse(new Term(typeWord with { Text = "type" }, typeWord), text, uint.MaxValue),
            NumberSyntax.Parse(configWord, text)),
    };

    private EncodedEvent[] OfType(uint type, ulong config, bool rawIsOnePmu = false)
    {
        if (type is GenericEvents.Hardware or GenericEvents.Cache
            && machine.Cores.FirstOrDefault(pmu => pmu.Type == config >> 32) is { } named)
        {
            return [NewPart(named) with { Type = type, Config = config }];
        }

        if (type is GenericEvents.Hardware or GenericEvents.Cache || (type == GenericEvents.Raw && !(rawIsOnePmu && machine.IsHybrid)))
            return OnEveryCore(type, config);
        return [machine.Devices.FirstOrDefault(pmu => pmu.Type == type) is { } device
            ? NewPart(device) with { Config = config }
            : NewPart(type, config)];
    }

    /// <summary>A generic or raw event: one part or, on a hybrid CPU, one for each type of core.</summary>
    private EncodedEvent[] OnEveryCore(uint type, ulong config) =>
        machine.IsHybrid
            ? [.. machine.Cores.Select(pmu => OnCore(pmu, type, config))]
            : [OnCore(machine.HasCorePmu ? machine.Cores[0] : null, type, config)];

    private EncodedEvent OnCore(PmuDevice? pmu, uint type, ulong config)
    {
        // Before Linux 6.4, arm64's generic branches event is PC_WRITE_RETIRED, which Neoverse lacks and which misses untaken branches.
        bool isBranches = type == GenericEvents.Hardware && config == GenericEvents.Branches;
        if (isBranches && pmu?.FindAlias("br_retired") is not null)
            return NewPart(pmu) with { Config = ArmBranchRetired };
        if (pmu is null || !machine.IsHybrid)
            return NewPart(type, config) with { IsCore = true, UserReadConfig1 = pmu?.UserReadConfig1 ?? 0 };

        EncodedEvent part = NewPart(pmu);
        if (type == GenericEvents.Raw)
            return part with { Config = config };

        // ARM's driver accepts a PMU's number in the upper half of config only since Linux 6.6, so raw codes are used where known.
        // A raw code that the core lacks would count 0, so branches uses only one that the PMU lists.
        CoreModel core = machine.CoreModelOf(part.Pmu);
        ulong? armCode = !core.Is(CoreDesign.Arm) ? null
            : !isBranches ? core.CodeOf(GenericEvents.Find(type, config)?.Name)
            : pmu.FindAlias("pc_write_retired") is null ? null : ArmPcWriteRetired;
        return armCode is { } code
            ? part with { Config = code }
            : part with { Type = type, Config = config | ((ulong)pmu.Type << 32) };
    }

    private static EncodedEvent NewPart(uint type, ulong config) => new() { Type = type, Config = config, ExcludeGuest = true };

    private EncodedEvent NewPart(PmuDevice pmu) => NewPart(pmu.Type, 0) with
    {
        Pmu = pmu.Name,
        IsCore = pmu.IsCore,
        HybridCpus = pmu.IsCore && machine.IsHybrid ? pmu.Cpus : null,
        UncoreCpus = pmu.IsCore ? null : pmu.CpuMask,
        UserReadConfig1 = pmu.IsCore ? pmu.UserReadConfig1 : 0,
    };

    private EventSyntaxException UnknownEvent(EventSyntax item)
    {
        string name = item.Head.Text;
        if (item.Terms is not null && item.Suffixes.Count == 0)
        {
            var pmus = machine.Devices.SelectMany(pmu => new[] { pmu.Family, pmu.Name }).Concat(EventCatalog.BareNames(machine, tables));
            return Error($"There is no PMU or event called '{name}'.", item.Head, Spelling.Nearest(name, pmus));
        }

        string[] nearest = Spelling.Nearest(name, EventCatalog.BareNames(machine, tables).Concat(VirtualCounterNames ?? []));
        bool looksLikeVendorName = nearest.Length == 0 || name.Contains('.') || tables.Directory is not null;
        return Error($"Unknown event '{name}'. {(looksLikeVendorName ? tables.Shortcoming : null)}".TrimEnd(), item.Head, nearest);
    }
}
