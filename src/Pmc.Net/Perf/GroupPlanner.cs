using PmcNet.Events;
using PmcNet.Interop;

namespace PmcNet.Perf;

/// <summary>
/// Divides events into groups that can be scheduled. It asks the kernel rather than counting counters, because only the kernel knows each
/// event's constraints and what the watchdog or the hypervisor has taken.
/// </summary>
internal sealed unsafe class GroupPlanner
{
    // A group's read may not exceed 16 KiB.
    private const int MaxGroupSize = 512;

    private readonly PerfHost _host;
    private readonly IReadOnlyList<RequestedEvent> _events;
    private readonly PerfTarget _target;
    private readonly Func<RequestedEvent, bool>? _hasOtherSource;
    private readonly Reason?[] _refused;
    private readonly List<List<EventPart>> _groups = [];
    private Reason? _shortage;

    private GroupPlanner(PerfHost host, IReadOnlyList<RequestedEvent> events, PerfTarget target, Func<RequestedEvent, bool>? hasOtherSource)
    {
        (_host, _events, _target, _hasOtherSource) = (host, events, target, hasOtherSource);
        _refused = new Reason?[_events.Count];
    }

    private enum Fit
    {
        Yes,
        Crowded,
        Refused,
    }

    /// <summary>Plans the groups by trying them on <paramref name="target"/>.</summary>
    /// <param name="host">The kernel to ask.</param>
    /// <param name="events">The events.</param>
    /// <param name="target">What to try the groups on.</param>
    /// <param name="wanted">Picks the events that perf_event_open is to count.</param>
    /// <param name="hasOtherSource">
    /// Picks the events to refuse rather than count in user mode only, because another reader has them.
    /// </param>
    public static GroupLayout Plan(
        PerfHost host, IReadOnlyList<RequestedEvent> events, PerfTarget target, Func<RequestedEvent, bool> wanted,
        Func<RequestedEvent, bool>? hasOtherSource = null)
    {
        var planner = new GroupPlanner(host, events, target, hasOtherSource);
        List<EventPart> loose = [], braced = [];
        for (int i = 0; i < events.Count; i++)
        {
            if (wanted(events[i]))
                (events[i].Group is null ? loose : braced).AddRange(planner.PartsOf(i));
        }

        if (braced.Count > 0)
            planner.PlaceAllBraces(braced);
        planner.PlaceLoose(loose);

        // An event with a part missing would read too low.
        planner._groups.ForEach(group => group.RemoveAll(part => planner._refused[part.Index] is not null));
        return new GroupLayout(planner._groups.FindAll(group => group.Count > 0).ToArray(), planner._refused)
        {
            MetShortage = planner._shortage is not null,
        };
    }

    private string PmuOf(EventPart part) => part.Encoded switch
    {
        _ when part.IsSoftware => "software",
        _ when UsesIbs(part.Index) => "ibs",
        { IsCore: true, HybridCpus: { } cpus } => $"core {string.Join(',', cpus)}",
        { IsCore: true } => "core",
        _ => $"type {part.Attr.Type}",
    };

    private bool UsesIbs(int index) => AmdPreciseSampling.Applies(_host.Machine, _events[index]);

    private EventPart[] PartsOf(int index)
    {
        RequestedEvent requested = _events[index];
        if (requested.Shortage is { } shortage)
        {
            _refused[index] = Reason.Of(shortage.Cause, shortage.Message, shortage.Errno);
            return [];
        }

        var parts = new EventPart[requested.Parts.Count];
        for (int i = 0; i < parts.Length; i++)
            parts[i] = EventPart.Of(index, requested, requested.Parts[i]);
        _refused[index] = !_host.Kernel.IsSupported ? Reasons.NotLinux
            : parts.Length == 0 ? Reason.Of(
                UnavailableCause.NotSupported, requested.UnsupportedReason ?? "This machine does not offer the event.")
            : parts[0].HappensOnlyInKernel && parts[0].Encoded.ExcludeKernel ? Reasons.KernelOnlyEvent
            : parts[0].Encoded.UncoreCpus is not null && _target.FollowsThread ? Reasons.NeedsCpuScope
            : parts[0].Encoded.IsSnapshot ? Reason.Of(
                UnavailableCause.NotSupported, "The event reads a level and not a count, so a region has no total of it.")
            : parts[0].Encoded.IsCore ? _host.PmuCheck.Distrust(_host)
            : parts[0].Attr.Type == PerfType.Breakpoint ? BreakpointCheck.Distrust(_host)
            : null;
        if (UsesIbs(index))
        {
            _refused[index] ??= AmdPreciseSampling.RefusalOf(parts[0].Encoded);
            parts[0] = AmdPreciseSampling.WithoutDefaultFilter(parts[0]);
        }

        return _refused[index] is null ? parts : [];
    }

    private void PlaceAllBraces(List<EventPart> parts)
    {
        foreach (var braces in parts.GroupBy(part => _events[part.Index].Group))
            PlaceBraces([.. braces.OrderBy(part => !_events[part.Index].MustLeadGroup)]);
    }

    /// <summary>Intel counts top-down events at their leader's privilege levels, whatever levels they ask for themselves.</summary>
    private void RefuseOtherLevelsThanSlots(List<EventPart> parts)
    {
        const PerfEventBits Levels = PerfEventBits.ExcludeUser | PerfEventBits.ExcludeKernel;
        foreach (EventPart part in parts)
        {
            if (SlotsGroups.NeedsLeader(_host.Machine, part.Encoded) && (part.Attr.Bits & Levels) != (parts[0].Attr.Bits & Levels))
                _refused[part.Index] ??= Reasons.OtherLevelsThanSlots;
        }
    }

    private void PlaceBraces(List<EventPart> parts)
    {
        bool ledBySlots = _events[parts[0].Index].MustLeadGroup;
        if (ledBySlots)
            RefuseOtherLevelsThanSlots(parts);

        // One group can hold one hardware PMU's events, and software ones beside them.
        bool onePmu = parts.Where(part => !part.IsSoftware).DistinctBy(PmuOf).Count() <= 1
            && parts.All(part => part.Encoded.HybridCpus is null);
        var groups = parts.GroupBy(part => onePmu ? "" : PmuOf(part)).Select(group => group.ToList()).ToList();

        // The small cores of a hybrid CPU have no slots event, and their group is complete without it.
        int MembersOf(List<EventPart> group) => group.Where(part => !ledBySlots || part != parts[0]).DistinctBy(part => part.Index).Count();
        foreach (List<EventPart> group in groups)
        {
            bool apart = MembersOf(group) < MembersOf(parts);
            PlaceTogether(apart ? group.ConvertAll(part => part with { Note = Reasons.GroupSpansPmus }) : group);
        }
    }

    private void PlaceTogether(List<EventPart> parts)
    {
        List<EventPart> group = [];
        foreach (EventPart part in parts)
        {
            if (TryJoin(group, part))
                continue;
            if (!TryAlone(part, out _))
                continue;

            if (_events[part.Index].IsWeakGroup)
                PlaceLoose(parts);
            else
                parts.ForEach(member => _refused[member.Index] ??= _shortage ?? Reasons.GroupDoesNotFit);
            return;
        }

        _groups.Add(group);
    }

    private void PlaceLoose(List<EventPart> parts)
    {
        List<string> pmus = parts.ConvertAll(PmuOf);
        for (int first = 0; first < parts.Count; first++)
        {
            string pmu = pmus[first];
            if (pmus.IndexOf(pmu) < first)
                continue;

            List<List<EventPart>> open = [];
            foreach (EventPart part in parts.FindAll(other => PmuOf(other) == pmu))
            {
                bool mustLead = part.Encoded.Pinned || part.Encoded.Exclusive;
                if ((!mustLead && open.Exists(group => TryJoin(group, part))) || !TryAlone(part, out EventPart accepted))
                    continue;

                _groups.Add([accepted]);
                if (!mustLead)
                    open.Add(_groups[^1]);
            }
        }
    }

    private bool TryJoin(List<EventPart> group, EventPart part)
    {
        if (group.Count >= MaxGroupSize)
            return false;

        // Software events always fit, so there is no need to open their companions again.
        Fit fit = Try(part.IsSoftware && part.Attr.Type != PerfType.Breakpoint ? [] : group, ref part, out _);
        if (fit == Fit.Yes || (fit == Fit.Crowded && group.Count == 0))
            group.Add(part);
        return group.Count > 0 && ReferenceEquals(group[^1], part);
    }

    private bool TryAlone(EventPart part, out EventPart accepted)
    {
        accepted = part;
        if (Try([], ref accepted, out int errno) != Fit.Refused)
            return true;

        _refused[part.Index] ??= _host.Explain(errno, accepted, _target);
        return false;
    }

    /// <summary>Tries the part as typed. If the kernel refuses, retries in user mode only or without exclude_guest.</summary>
    private Fit Try(List<EventPart> group, ref EventPart part, out int errno)
    {
        Fit fit = Probe([.. group, part], out errno);
        if (errno is Errno.EACCES or Errno.EPERM && MayCountUserOnly(part))
        {
            EventPart userOnly = part.WithBits(EventPart.UserOnly) with { Note = part.IsClock ? part.Note : Reasons.UserModeOnly };
            if ((fit = Probe([.. group, userOnly], out _)) != Fit.Refused)
                part = userOnly;
        }
        else if (errno is Errno.EINVAL or Errno.EOPNOTSUPP && part.Attr.Bits.HasFlag(PerfEventBits.ExcludeGuest))
        {
            // perf sets this bit by default, and PMUs that cannot filter refuse it.
            part = part.WithBits(PerfEventBits.None, remove: PerfEventBits.ExcludeGuest);
            fit = Probe([.. group, part], out errno);
        }

        if (Refusals.IsTemporary(errno))
            _shortage = _host.Explain(errno, part, _target);
        return fit;
    }

    private bool MayCountUserOnly(EventPart part) =>
        !_events[part.Index].HasPrivilegeModifier && !part.Attr.Bits.HasFlag(PerfEventBits.ExcludeKernel)
        && !part.HappensOnlyInKernel && part.Attr.Type != PerfType.Tracepoint && _hasOtherSource?.Invoke(_events[part.Index]) != true
        && !UsesIbs(part.Index);

    private Fit Probe(List<EventPart> parts, out int errno)
    {
        EncodedEvent? hardware = parts.Find(part => !part.IsSoftware)?.Encoded;
        PerfTarget target = !_target.FollowsThread && (hardware?.UncoreCpus ?? hardware?.HybridCpus) is [int cpu, ..]
            ? _target with { Cpu = cpu }
            : _target;

        // A cgroup's events are scheduled only while it runs on that CPU, so the trial counts the whole CPU instead.
        if (hardware is { IsCore: true })
            target = target with { Cgroup = null };

        // Opening validates a group only against an empty PMU. A pinned group is scheduled at once, ahead of all flexible groups, and its
        // read returns no data if it did not fit.
        parts[0] = parts[0].WithBits(hardware is null ? PerfEventBits.None : PerfEventBits.Pinned);
        using KernelGroup? group = KernelGroup.Open(_host.Kernel, parts, target, out var failure);
        errno = failure.Errno;
        if (group is null)
            return Fit.Refused;
        if (hardware is null)
            return Fit.Yes;

        long* words = stackalloc long[group.Words];
        if ((group.SetEnabled(true) ?? group.Read(words)) is not null)
            return Fit.Crowded;

        // A thread's group for another core type than the one it is running on is not scheduled at all, so the trial proved nothing.
        bool wasTried = hardware.HybridCpus is null || words[KernelGroup.RunningWord] > 0;
        return wasTried ? Fit.Yes : ProbeBesideWatchdog(parts, hardware, target, out errno);
    }

    /// <summary>Has the kernel validate the group against an empty PMU, with a cycles event standing in for the NMI watchdog.</summary>
    private Fit ProbeBesideWatchdog(List<EventPart> parts, EncodedEvent hardware, PerfTarget target, out int errno)
    {
        // ARM's validation skips a disabled leader, unless it is to be enabled on exec.
        List<EventPart> trial = [parts[0].WithBits(PerfEventBits.EnableOnExec), .. parts.Skip(1)];
        if (_host.Kernel.ReadSetting("nmi_watchdog") > 0)
        {
            RequestedEvent cycles = _host.Encoder.Lookup.Resolve("cycles").Events[0];
            trial.AddRange(cycles.Parts.Where(part => part.Pmu == hardware.Pmu).Select(part => EventPart.Of(0, cycles, part)));
        }

        using KernelGroup? group = KernelGroup.Open(_host.Kernel, trial, target, out var failure);
        errno = Refusals.IsTemporary(failure.Errno) ? failure.Errno : 0;
        return group is null ? Fit.Crowded : Fit.Yes;
    }
}
