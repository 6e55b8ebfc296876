using PmcNet.Machines;

namespace PmcNet.Events;

// PMCTrack's mnemonics, codes, counters and flags.
internal sealed partial class EventResolver
{
    private RequestedEvent? FindMnemonic(Word name)
    {
        // instr is the same generic event on every CPU. As the most common name, it skips the CPU detection and the table lookup.
        if (Spelling.Same(name.Text, "instr"))
            return FromGeneric(GenericEvents.Find("instructions")!);

        string? portable = Mnemonics.FindPortable(name.Text);
        if (portable is null && !Mnemonics.IsKnown(name.Text))
            return null;
        if (!machine.HasCorePmu && !AssumesPmu)
            return portable is null ? null : FromGeneric(GenericEvents.Find(portable)!);

        // A few subevents, such as l1d.replacement, are also vendor names. The vendor's table takes precedence.
        if (!AssumesPmu && name.Text.Contains('.') && tables.Find(name.Text).Count > 0)
            return null;
        if (ZenL3Events.Find(name.Text, machine.CoreModels[0].Design) is { } l3)
            return FromRows([l3], name, []);

        var parts = new List<EncodedEvent>();
        int? fixedCounter = null;
        foreach (CoreModel core in machine.CoreModels)
        {
            Mnemonic? mnemonic = Mnemonics.Find(name.Text, core);
            fixedCounter ??= mnemonic?.Fixed;

            // Prefer the kernel's generic event where there is one, since the kernel picks the right code for the CPU.
            string? generic = mnemonic is null ? portable : core.GenericNameOf(mnemonic.Config);
            if (generic is not null && (portable is not null || mnemonic!.Fixed is not null))
                parts.Add(OnCore(core.Pmu, GenericEvents.Hardware, GenericEvents.Find(generic)!.Config));
            else if (mnemonic is not null)
                parts.Add(OnOwnPmu(core, mnemonic.Config));
        }

        if (machine.IsHybrid)
            parts = [.. machine.Cores.SelectMany(pmu => parts.Where(part => part.Pmu == pmu.Name))];
        return parts.Count == 0 ? null : Blank with { Parts = parts, FixedCounter = fixedCounter };
    }

    private EncodedEvent OnOwnPmu(CoreModel core, ulong config) => OnCore(core.Pmu, GenericEvents.Raw, config);

    /// <summary>A raw string's <c>pmcN</c>, which is a fixed counter, or <c>pmcN=code</c>.</summary>
    private RequestedEvent FromCounter(EventSyntax item, int counter)
    {
        CoreModel core = machine.CoreModels[0];
        if (item.Value is { } code)
        {
            return counter >= core.FirstGeneralCounter
                ? Blank with { Code = code }
                : throw Error(
                    $"'{item.Head}' is a fixed counter on this CPU and takes no code. General ones start at pmc{core.FirstGeneralCounter}.",
                    item.Head);
        }

        string? name = core.Is(CoreDesign.AnyZen)
            ? counter switch { 0 => "l3_misses", 1 => "l3_accesses", _ => null }
            : Mnemonics.Of(core).FirstOrDefault(mnemonic => mnemonic.Fixed == counter)?.Name;
        return name is null
            ? throw Error($"'{item.Head}' is not a fixed counter on this CPU, so it needs a code, as in {item.Head}=0xc0.", item.Head)
            : FindMnemonic(item.Head with { Text = name }) ?? NeedsPmu(item.Head);
    }

    /// <summary>A code is the event-select field alone or, with the <c>pmu</c> flag, the whole config of that PMU.</summary>
    private RequestedEvent FromCode(RequestedEvent e, Word code)
    {
        ulong value = NumberSyntax.Parse(code, text, alwaysHex: true);
        if (e.Flags["pmu"] is { } type)
        {
            return type <= GenericEvents.Raw || machine.Devices.Any(pmu => pmu.Type == type)
                ? e with { Parts = OfType((uint)type, value, rawIsOnePmu: true) }
                : Unsupported(
                    e, $"This machine has no PMU of type {type}. The kernel numbers most PMUs anew at each boot: name it instead.");
        }

        BitField field = machine.CoreModels[0].FindField("event")!.Value;
        return value <= field.MaxValue
            ? e with { Parts = Array.ConvertAll(OnEveryCore(GenericEvents.Raw, 0), part => part.With(field, value)) }
            : throw Error(Numbers.TooWide("event", value, field.MaxValue), code, ["r" + Numbers.Hex(value)[2..]]);
    }

    private RequestedEvent ApplyFlags(RequestedEvent e, EventSyntax item)
    {
        CounterFlags flags = e.Flags;
        if (flags.Find("pmu") is { } pmu && e.Code is null)
            throw Error("The flag 'pmu' goes with a code, not with a name.", pmu.Key);
        if (flags["coretype"] is { } coreType)
            e = OnCoreType(e, coreType, flags.Find("coretype")!);

        foreach (string name in CounterFlags.Fields)
        {
            if (flags.Find(name) is { } term)
                e = SetField(e, name, term, item.Head);
        }

        foreach (string name in (ReadOnlySpan<string>)["config1", "config2"])
        {
            if (flags[name] is { } value)
                e = e.WithParts(part => part.With(BitField.WholeRegister(name)!.Value, value));
        }

        if (flags["systemwide"] == 1)
        {
            e = e.WithParts(part => part with { UncoreCpus = part.UncoreCpus ?? [part.HybridCpus?[0] ?? 0] });
            e = e with { HasPrivilegeModifier = true };
        }

        return flags["ebs"] is { } period ? e.WithSampling(period, 0) : e;
    }

    private RequestedEvent OnCoreType(RequestedEvent e, ulong coreType, Term flag)
    {
        if (coreType >= (ulong)machine.CoreModels.Count)
            throw Error($"This machine has no core type {coreType}: its highest is {machine.CoreModels.Count - 1}.", flag.Value!.Value);

        string? pmu = machine.CoreModels[(int)coreType].Pmu?.Name;
        EncodedEvent[] parts = [.. e.Parts.Where(part => part.HybridCpus is null || part.Pmu == pmu)];
        return parts.Length == 0 && e.Parts.Count > 0
            ? Unsupported(e, $"Core type {coreType} ({pmu}) has no event '{e.Name}'.")
            : e with { Parts = parts };
    }

    private RequestedEvent SetField(RequestedEvent e, string name, Term flag, Word head)
    {
        ulong value = e.Flags[name]!.Value;
        if (e.Kind != RequestedEventKind.Perf)
            throw NotForThisEvent();

        return e.WithParts(part =>
        {
            CoreModel core = machine.CoreModelOf(part.Pmu);
            if (part.Type is GenericEvents.Hardware or GenericEvents.Cache)
            {
                ulong code = core.CodeOf(GenericEvents.Find(part.Type, part.Config)?.Name) ?? throw NotForThisEvent();
                part = part with { Type = OnOwnPmu(core, code).Type, Config = code };
            }

            BitField? found = part.IsCore
                ? core.FindField(name)
                : machine.Devices.FirstOrDefault(pmu => pmu.Name == part.Pmu)?.FindTerm(name);
            if (found is not { } field)
                return value == 0 ? part : throw NotForThisEvent();
            return value <= field.MaxValue
                ? part.With(field, value)
                : throw Error(Numbers.TooWide(name, value, field.MaxValue), flag.Value!.Value);
        });

        EventSyntaxException NotForThisEvent() => Error($"The flag '{name}' does not apply to '{head}' on this CPU.", flag.Key);
    }

    /// <summary><c>usr</c> and <c>os</c> as perf's letters. User mode is on and kernel mode off unless a flag says otherwise.</summary>
    private string PrivilegeLetters(CounterFlags flags, Word? modifiers)
    {
        if ((flags.Find("usr") ?? flags.Find("os")) is not { } flag)
            return "";
        if (Modifiers.ChoosePrivilege(modifiers?.Text ?? ""))
            throw Error("Choose privilege levels with the modifiers u and k or with the flags usr and os, not with both.", flag.Key);

        string letters = (flags["usr"] == 0 ? "" : "u") + (flags["os"] == 1 ? "k" : "");
        return letters.Length > 0 ? letters : throw Error("With usr=0 and without os, nothing would be counted.", flag.Key);
    }
}
