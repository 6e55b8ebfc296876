using PmcNet.Machines;

namespace PmcNet.Events;

/// <summary>Lists the names that a machine knows, for people to browse and for errors to suggest from.</summary>
internal static class EventCatalog
{
    public static IEnumerable<EventInfo> All(Machine machine, VendorTables tables) =>
        BuiltIn(machine)
            .Concat(Aliases(machine))
            .Concat(TableEvents(machine, tables))
            .Concat(machine.LibPfm?.ListEvents().Select(e => new EventInfo($"{e.Pmu}::{e.Name}", EventOrigin.LibPfm, e.Description, e.Pmu))
                ?? [])
            .Concat(Tracepoints.Open(machine)?.Find("*", "*").Select(name => new EventInfo(name, EventOrigin.Tracepoint, "")) ?? []);

    /// <summary>The event names that can be written without a PMU.</summary>
    public static IEnumerable<string> BareNames(Machine machine, VendorTables tables) =>
        BuiltIn(machine).Select(e => e.Name)
            .Concat(GenericEvents.Named.Select(e => e.Alias).OfType<string>())
            .Concat(machine.Devices.SelectMany(pmu => pmu.AliasNames))
            .Concat(tables.Events.Select(e => e.Name))
            .Concat(machine.LibPfm?.ListEvents().Select(e => e.Name.Replace(':', '.')) ?? []);

    /// <summary>Whether a text matches the filter: in full for a glob, and as a substring otherwise.</summary>
    public static bool Passes(string? filter, params IEnumerable<string?> texts) =>
        string.IsNullOrWhiteSpace(filter)
        || texts.OfType<string>()
            .Any(text => Glob.IsPattern(filter) ? Glob.Matches(filter.Trim(), text) : Spelling.Contains(text, filter.Trim()));

    private static IEnumerable<EventInfo> BuiltIn(Machine machine)
    {
        foreach (GenericEvent e in GenericEvents.Named.Concat(CacheEvents.All))
        {
            var origin = e.Type switch
            {
                GenericEvents.Hardware => EventOrigin.Hardware,
                GenericEvents.Software => EventOrigin.Software,
                _ => EventOrigin.Cache,
            };
            yield return new EventInfo(e.Name, origin, e.Alias is null ? e.Description : $"{e.Description} (also {e.Alias})");
        }

        foreach (var (name, description) in GenericEvents.Tools)
            yield return new EventInfo(name, EventOrigin.Tool, description);

        foreach (CoreModel core in machine.CoreModels)
        {
            // A machine described only by a CPU id lists that CPU's mnemonics, although it has no PMU.
            var mnemonics = (core.Pmu is null && (machine.IsLive || machine.Devices.Count > 0)) || core.Design == CoreDesign.Unknown
                ? Mnemonics.Portable.Select(p => (p.Name, GenericEvents.Find(p.Generic)!.Description))
                : Mnemonics.Of(core).Select(m => (m.Name, m.Description));
            foreach (var (name, description) in mnemonics)
                yield return new EventInfo(name, EventOrigin.Mnemonic, description, core.Pmu?.Name);
        }

        if (machine.Devices.Any(pmu => pmu.Name == ZenL3Events.PmuName))
        {
            foreach (NamedEvent e in ZenL3Events.Of(machine.CoreModels[0].Design))
                yield return new EventInfo(e.Name, EventOrigin.Mnemonic, e.Description, e.Pmu);
        }
    }

    private static IEnumerable<EventInfo> Aliases(Machine machine) =>
        (from pmu in machine.Devices
         let family = pmu.IsCore ? pmu.Name : pmu.Family
         from name in pmu.AliasNames
         select new EventInfo($"{family}/{name}/", EventOrigin.Sysfs, pmu.FindAlias(name)?.Description ?? "", family))
             .DistinctBy(e => e.Name);

    private static IEnumerable<EventInfo> TableEvents(Machine machine, VendorTables tables) =>
        from sameUnit in tables.Events.GroupBy(e => e.Pmu)
        let pmu = machine.Devices.FirstOrDefault(device => tables.Belongs(sameUnit.Key, device))
        where pmu is not null
        from e in sameUnit
        select new EventInfo(e.Name, EventOrigin.VendorTable, e.Description, pmu.IsCore ? pmu.Name : pmu.Family);
}
