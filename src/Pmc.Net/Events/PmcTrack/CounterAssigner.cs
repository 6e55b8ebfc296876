using System.Globalization;
using PmcNet.Machines;

namespace PmcNet.Events;

/// <summary>
/// Places events on numbered counters as PMCTrack does. The numbers only label columns: the kernel picks the real counters.
/// </summary>
internal static class CounterAssigner
{
    public static IReadOnlyList<CounterAssignment> Assign(EventSet events, Machine machine)
    {
        if (machine.CoreModels[0].Design == CoreDesign.Unknown)
            throw new PmcException($"PMCTrack's counters are defined for Intel, AMD and ARM CPUs, and this is '{machine.CpuId}'.");

        var setsByCore = machine.CoreModels.Select(core => Fill(events, core)).ToList();
        bool namesCoreType = events.Events.Any(e => e.Flags["coretype"] is not null);
        if (!namesCoreType && setsByCore.TrueForAll(sets => sets.Select(Raw).SequenceEqual(setsByCore[0].Select(Raw))))
            return [.. setsByCore[0].Select(set => Describe(set, machine.CoreModels[0], null))];

        return [.. setsByCore.SelectMany((sets, type) => sets.Select(set => Describe(set, machine.CoreModels[type], type)))];
    }

    private static List<SortedDictionary<int, CounterSetting>> Fill(EventSet events, CoreModel core)
    {
        var settings = events.Events.SelectMany(e => SettingsOf(e, core, events.Text)).ToList();
        var sets = new List<SortedDictionary<int, CounterSetting>>();
        var general = Enumerable.Range(core.FirstGeneralCounter, core.Counters.General).ToList();
        var reserved = settings.Select(Chosen).OfType<int>().ToHashSet();
        foreach (CounterSetting setting in settings)
        {
            int? chosen = Chosen(setting);
            if (setting.Fixed is null && setting.Event.Flags["pmc"] is { } asked && !general.Contains((int)asked))
            {
                throw Error($"The general counters of this CPU are pmc{general[0]} to pmc{general[^1]}.",
                    setting.Event.Flags.Find("pmc")!.Key.Position);
            }

            // An event that asks for no particular counter avoids those that other events ask for, if it can.
            List<int> candidates = chosen is not null ? [chosen.Value] : general.TrueForAll(reserved.Contains) ? general
                : [.. general.Except(reserved)];
            if (sets.Count == 0 || candidates.TrueForAll(sets[^1].ContainsKey))
                sets.Add([]);
            if (setting.Event.SamplePeriod > 0 && sets[^1].Values.Any(other => other.Event.SamplePeriod > 0))
                throw Error("Only one event of a set can have a sampling period.", setting.Event.Position);
            sets[^1].Add(candidates.First(counter => !sets[^1].ContainsKey(counter)), setting);
        }

        return sets;

        EventSyntaxException Error(string problem, int position) => new(problem, events.Text, position);
    }

    private static int? Chosen(CounterSetting setting) => setting.Fixed ?? setting.Event.RawCounter ?? (int?)setting.Event.Flags["pmc"];

    private static IEnumerable<CounterSetting> SettingsOf(RequestedEvent e, CoreModel core, string text) =>
        e.Parts.Count == 0
            ? throw new EventSyntaxException(e.UnsupportedReason ?? $"'{e.Name}' takes no counter.", text, e.Position)
            : e.Parts.Where(part => part.HybridCpus is null || part.Pmu == core.Pmu?.Name)
                .Select(part => new CounterSetting(e, part, core, text));

    private static string Raw(SortedDictionary<int, CounterSetting> set) =>
        string.Join(',', set.Select(pair => pair.Value.ToRaw(pair.Key)));

    private static CounterAssignment Describe(SortedDictionary<int, CounterSetting> set, CoreModel core, int? coreType)
    {
        var mnemonics = new List<string>();
        int next = core.FirstGeneralCounter;
        foreach (var (counter, setting) in set)
        {
            bool isInTurn = setting.Fixed is not null || counter == next || counter >= core.FirstGeneralCounter + core.Counters.General;
            next += counter == next ? 1 : 0;
            mnemonics.Add(setting.ToMnemonic() + (isInTurn ? "" : ":pmc=" + counter.ToString(CultureInfo.InvariantCulture)));
        }

        string suffix = coreType is null ? "" : ",coretype=" + coreType.Value.ToString(CultureInfo.InvariantCulture);
        var labels = new SortedDictionary<int, string>(set.ToDictionary(pair => pair.Key, pair => pair.Value.Label));
        return new CounterAssignment(Raw(set) + suffix, string.Join(',', mnemonics) + suffix, coreType, labels.AsReadOnly());
    }
}
