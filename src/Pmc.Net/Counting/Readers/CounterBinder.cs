using PmcNet.Events;
using PmcNet.Interop;
using PmcNet.Perf;

namespace PmcNet.Counting;

/// <summary>Binds each event of a plan to the first reader that can count it.</summary>
internal sealed class CounterBinder(CountPlan plan)
{
    private readonly Binding[] _bindings = [.. plan.Counters.Select(_ => new Binding())];
    private readonly List<CounterReader> _others = [];
    private readonly List<GroupReader> _groups = [];

    public CountPlan Plan => plan;

    public Binding[] Bindings => _bindings;

    /// <summary>The events that have no reader yet, each with the latest reason for a refusal.</summary>
    public IEnumerable<(int Index, RequestedEvent Event, Reason? Refusal)> Unbound
    {
        get
        {
            for (int i = 0; i < _bindings.Length; i++)
            {
                if (_bindings[i].Slots.Count == 0 || _bindings[i].Unavailable is not null)
                    yield return (i, plan.Set.Events[i], _bindings[i].Unavailable);
            }
        }
    }

    /// <summary>Opens and enables a layout's groups. False if the kernel now refuses a group that it accepted in planning.</summary>
    public bool AddGroups(GroupLayout layout, PerfTarget target)
    {
        bool whole = true;
        for (int i = 0; i < _bindings.Length; i++)
            _bindings[i].Unavailable ??= layout.Refused[i];

        foreach (IReadOnlyList<EventPart> parts in layout.Groups)
            whole &= AddGroup(parts, target) is null;
        return whole;
    }

    /// <summary>Opens and enables one group. Returns why the kernel refused it, or null.</summary>
    public Reason? AddGroup(IReadOnlyList<EventPart> parts, PerfTarget target)
    {
        if (KernelGroup.OpenRunning(plan.Host, parts, target, out Reason? refusal) is not { } group)
        {
            foreach (EventPart part in parts)
                Refuse(part.Index, refusal!);
            return refusal;
        }

        var reader = new GroupReader(group, parts);
        _groups.Add(reader);
        for (int slot = 0; slot < parts.Count; slot++)
            _bindings[parts[slot].Index].Slots.Add(new CounterSlot(reader, slot, parts[slot].Note));
        return null;
    }

    /// <summary>Serves <c>duration_time</c>.</summary>
    public void AddWallClock()
    {
        WallClockReader? clock = null;
        foreach (var (index, requested, _) in Unbound)
        {
            if (requested.CanonicalName == "duration_time")
                Bind(index, clock ??= new WallClockReader(), 0);
        }
    }

    /// <summary>Binds <c>user_time</c>, <c>system_time</c> and refused perf events to getrusage or a CPU-time clock.</summary>
    /// <param name="wholeProcess">Read this process's totals, and not the calling thread's.</param>
    /// <param name="onlyRefused">Skip perf events that were not refused, because other counters already count them.</param>
    public void AddUsage(bool wholeProcess, bool onlyRefused = false)
    {
        if (OperatingSystem.IsWindows())
            WindowsTimesReader.AddTo(this, wholeProcess);
        if (!plan.Host.Kernel.IsSupported)
            return;

        UsageReader? usage = null;
        foreach (var (index, requested, refusal) in Unbound)
        {
            if (refusal?.Cause == UnavailableCause.GroupDoesNotFit || UsageReader.SlotOf(requested) is not { } slot
                || (onlyRefused && refusal is null && requested.Kind == RequestedEventKind.Perf))
            {
                continue;
            }

            if (UsageReader.ObstacleOf(slot) is { } obstacle)
            {
                Refuse(index, refusal is null ? obstacle : refusal.And(obstacle.Text));
                continue;
            }

            string call = (usage ??= new UsageReader(wholeProcess)).Use(slot);
            Bind(index, usage, slot, refusal is null ? null : Reason.Note($"Read with {call} instead of perf_event_open. {refusal.Text}"));
        }
    }

    /// <summary>Serves virtual counters.</summary>
    /// <param name="scope">The calling thread, this process, or null for any other target.</param>
    /// <param name="wanted">Picks the counters.</param>
    public void AddModules(CountScope? scope, Func<VirtualCounter, bool> wanted)
    {
        if (!plan.Counters.Any(counter => counter.Virtual is not null))
            return;

        // Per-thread counters are read last, so that they do not count what reading the others allocates.
        foreach (var (index, _, _) in Unbound.OrderBy(e => plan.Counters[e.Index].Virtual?.AddsUpOverThreads))
        {
            if (plan.Counters[index].Virtual is not { } counter || !wanted(counter))
                continue;

            Reason? note = counter.Extent == CounterExtent.Machine && plan.Options.Target?.IsWholeSystem != true ? Reasons.OfWholeMachine
                : counter.Extent == CounterExtent.Process && plan.Options.Scope != CountScope.Process ? Reasons.OfWholeProcess
                : null;
            if (scope is null && counter.Extent != CounterExtent.Machine)
            {
                Refuse(index, Reasons.OfThisProcessOnly);
                continue;
            }

            // Reading Obstacle activates the module now, so that activation is not counted in a region.
            var reader = new ModuleReader(plan.Host.Modules, counter, scope ?? CountScope.Process);
            _ = reader.Obstacle;
            Bind(index, reader, 0, note);
        }
    }

    /// <summary>Binds an event to one slot of a reader. The resulting <see cref="OpenCounters"/> owns the reader.</summary>
    public void Bind(int index, CounterReader reader, int slot, Reason? note = null)
    {
        if (!_others.Contains(reader))
            _others.Add(reader);
        _bindings[index] = new Binding { Slots = { new CounterSlot(reader, slot, note) } };
    }

    public void Refuse(int index, Reason reason) => _bindings[index].Unavailable = reason;

    /// <summary>Marks each event that still has no reader as unavailable, with a reason.</summary>
    public CounterBinder RefuseTheRest()
    {
        foreach (var (index, _, refusal) in Unbound)
        {
            Refuse(index, refusal ?? (plan.Host.Kernel.IsSupported
                ? Reason.Of(UnavailableCause.NotSupported, "No source counts this event in this scope.")
                : Reasons.NotLinux));
        }

        return this;
    }

    /// <summary>The read order at a region's start. The instructions' group is last, so it does not count the other reads.</summary>
    public CounterReader[] ReadersInOrder()
    {
        int Rank(GroupReader group) => group.Parts.Any(part => plan.Set.Events[part.Index].RepeatsExactly) ? 2 : group.UsesCore ? 1 : 0;
        CounterReader[] Sorted() => [.. _others, .. _groups.OrderBy(Rank)];
        return _groups.Count > 1 ? Sorted() : [.. _others, .. _groups];
    }
}
