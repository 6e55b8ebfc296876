using System.Globalization;
using PmcNet.Machines;

namespace PmcNet.Events;

/// <summary>An encoded event, split into the code and flags of PMCTrack's notations.</summary>
internal sealed class CounterSetting
{
    // Each flag with its "=value", if it has one.
    private readonly List<(string Flag, string Value)> _fields = [], _others = [];
    private readonly ulong _code;
    private readonly string? _name;

    public CounterSetting(RequestedEvent requested, EncodedEvent part, CoreModel core, string text)
    {
        Event = requested;
        if (part.BreakpointType != 0 || part.Config3 != 0 || part.ExcludeIdle || part.ExcludeHost || part.PreciseIp > 0
            || part.Pinned || part.Exclusive || part.SampleFrequency > 0 || (part.ExcludeUser && part.ExcludeKernel))
        {
            throw new EventSyntaxException($"A raw string cannot express '{requested.Name}'.", text, requested.Position);
        }

        GenericEvent? generic = GenericEvents.Find(part.Type, part.Config);
        ulong? config = !part.IsCore ? null : generic is null ? part.Config : core.CodeOf(generic.Name);
        ulong any = core.FindField("any")?.Mask ?? 0;
        ulong expressible = CounterFlags.Fields.Append("event").Aggregate(0UL, (mask, field) => mask | (core.FindField(field)?.Mask ?? 0));
        if (config is { } bits && (bits & ~expressible) == 0)
        {
            Fixed = Mnemonics.Of(core)
                .FirstOrDefault(m => m.Fixed is not null && m.Fixed == requested.FixedCounter && m.Config == (bits & ~any))?.Fixed;
            _name = Mnemonics.Of(core).FirstOrDefault(m => m.Fixed == Fixed && m.Config == (bits & ~any))?.Name;
            _code = core.FindField("event")!.Value.Get(bits);
            foreach (string flag in CounterFlags.Fields)
            {
                if (core.FindField(flag) is { } field && field.Get(bits) is > 0 and ulong value)
                    (flag == "any" ? _others : _fields).Add((flag, field.MaxValue == 1 ? "" : "=" + Numbers.Hex(value)));
            }
        }
        else
        {
            (_code, _name) = (part.Config, generic?.Name);
            _fields.Add(("pmu", "=" + part.Type.ToString(CultureInfo.InvariantCulture)));
        }

        AddOthers(requested, part);
    }

    public RequestedEvent Event { get; }

    /// <summary>The fixed counter that it takes, or null for a general one.</summary>
    public int? Fixed { get; }

    /// <summary>Its label in the counter mapping: the name as typed or, for a code, the mnemonic if it has one.</summary>
    public string Label => Event.Mnemonic ?? _name ?? Numbers.Hex(_code) + Join(_fields, ":", "");

    public string ToRaw(int counter)
    {
        string index = counter.ToString(CultureInfo.InvariantCulture);
        return $"pmc{index}{(Fixed is null ? $"={Numbers.Hex(_code)}{Join(_fields, ",", index)}" : "")}{Join(_others, ",", index)}";
    }

    public string ToMnemonic() => (_name ?? Numbers.Hex(_code) + Join(_fields, ":", "")) + Join(_others, ":", "");

    private static string Join(List<(string Flag, string Value)> flags, string separator, string index) =>
        string.Concat(flags.Select(f => separator + f.Flag + index + f.Value));

    private void AddOthers(RequestedEvent requested, EncodedEvent part)
    {
        if (requested.HasPrivilegeModifier && part.ExcludeUser)
            _others.Add(("usr", "=0"));
        if (requested.HasPrivilegeModifier && !part.ExcludeKernel)
            _others.Add(("os", ""));
        if (requested.SamplePeriod > 0)
        {
            _others.Add(("ebs", requested.Flags.Find("ebs") is { Value: null }
                ? ""
                : "=" + requested.SamplePeriod.ToString(CultureInfo.InvariantCulture)));
        }

        if (part.Config1 != 0)
            _others.Add(("config1", "=" + Numbers.Hex(part.Config1)));
        if (part.Config2 != 0)
            _others.Add(("config2", "=" + Numbers.Hex(part.Config2)));
        if (requested.Flags["systemwide"] == 1)
            _others.Add(("systemwide", ""));
    }
}
