namespace PmcNet.Events;

/// <summary>
/// Groups Intel's top-down events (Ice Lake and later) as the kernel demands: under a <c>slots</c> leader, with no event twice in a
/// group. The hardware counts the whole group at the leader's privilege levels, so each choice of levels gets its own leader.
/// </summary>
internal static class SlotsGroups
{
    private const ulong Slots = 0x0400, FirstCategory = 0x8000, LastCategory = 0x8f00;

    /// <summary>Whether the event is <c>slots</c> or one of the <c>topdown-*</c> events that need it.</summary>
    public static bool Involves(Machine machine, RequestedEvent e) => PartOf(machine, e) is not null;

    /// <summary>Whether the kernel accepts this event only in a group that <c>slots</c> leads.</summary>
    public static bool NeedsLeader(Machine machine, EncodedEvent part) => part.Config != Slots && IsTopDown(machine, part);

    /// <summary>Puts each top-down event in a group with <c>slots</c>. Events keep their positions, and new leaders go last.</summary>
    public static IReadOnlyList<RequestedEvent> Arrange(EventLookup lookup, IReadOnlyList<RequestedEvent> events)
    {
        List<RequestedEvent>? arranged = null;
        for (int i = 0; i < events.Count; i++)
        {
            if (PartOf(lookup.Machine, events[i]) is { Config: not Slots } part)
                GiveLeader(lookup, arranged ??= [.. events], i, part);
        }

        return arranged ?? events;
    }

    private static void GiveLeader(EventLookup lookup, List<RequestedEvent> events, int index, EncodedEvent part)
    {
        RequestedEvent member = events[index];
        ulong? CodeOf(RequestedEvent e) => PartOf(lookup.Machine, e)?.Config;
        bool HasRoom(RequestedEvent leader) =>
            leader.Group is null || !events.Exists(e => e.Group == leader.Group && CodeOf(e) == part.Config);

        // An event in braces stays in them. Any other joins a leader that counts at the same levels.
        int at = member.Group is null ? -1 : events.FindIndex(e => CodeOf(e) == Slots && e.Group == member.Group);
        if (at < 0)
        {
            at = events.FindIndex(
                e => CodeOf(e) == Slots && LevelsOf(e) == LevelsOf(member) && (member.Group is null ? HasRoom(e) : e.Group is null));
        }

        if (at < 0)
        {
            string pmu = lookup.Machine.CoreModelOf(part.Pmu).Pmu!.Name;
            RequestedEvent added = lookup.ResolveAsTyped($"{pmu}/slots/{LevelsOf(member).Modifiers}").Events[0];
            events.Add(added with { PrefersAllModes = member.PrefersAllModes });
            at = events.Count - 1;
        }

        int group = member.Group ?? events[at].Group ?? events.Max(e => e.Group + 1) ?? 0;
        bool isWeak = (member.Group is null ? events[at] : member).IsWeakGroup;
        events[at] = events[at].InGroup(group) with { IsWeakGroup = isWeak, MustLeadGroup = true };
        events[index] = member.InGroup(group) with { IsWeakGroup = isWeak };
    }

    private static (string Modifiers, bool PrefersAllModes) LevelsOf(RequestedEvent e) => e.HasPrivilegeModifier && e.Parts[0] is var p
        ? ((p.ExcludeUser ? "" : "u") + (p.ExcludeKernel ? "" : "k"), false)
        : ("", e.PrefersAllModes);

    /// <summary>On a hybrid CPU only the large cores' part needs the leader.</summary>
    private static EncodedEvent? PartOf(Machine machine, RequestedEvent e)
    {
        for (int i = 0; i < e.Parts.Count; i++)
        {
            if (IsTopDown(machine, e.Parts[i]))
                return e.Parts[i];
        }

        return null;
    }

    private static bool IsTopDown(Machine machine, EncodedEvent part) =>
        part is { Type: GenericEvents.Raw, Config: Slots or (>= FirstCategory and <= LastCategory) } && (part.Config & 0xff) == 0
        && machine.CoreModelOf(part.Pmu).Pmu?.FindAlias("slots") is not null;
}
