using System.Runtime.CompilerServices;
using PmcNet.Perf;

namespace PmcNet.Counting;

/// <summary>One counter of a reader. An event's value is the sum of its slots.</summary>
internal sealed record CounterSlot(CounterReader Reader, int Position, Reason? Note = null);

/// <summary>Where an event's value comes from, or why there is none.</summary>
internal sealed class Binding
{
    public List<CounterSlot> Slots { get; } = [];

    public Reason? Unavailable { get; set; }
}

/// <summary>The open readers that count a plan's events on one thread or CPU.</summary>
internal unsafe class OpenCounters : IDisposable
{
    // The groups of two core types are read one after the other, so their times can differ by this much.
    private const long HybridSkewNanoseconds = 20_000;

    // All readers but Inner, in the order in which they are read at a region's start and at its end.
    private readonly CounterReader[] _opening, _closing;

    /// <param name="binder">Has chosen a reader, or a reason, for each event.</param>
    /// <param name="offset">The position of these counters' first word in a snapshot.</param>
    public OpenCounters(CounterBinder binder, int offset = 0)
    {
        CounterReader[] readers = binder.ReadersInOrder();
        (Plan, Readers, Bindings) = (binder.Plan, readers, binder.Bindings);
        Inner = readers.Length > 0 && readers[^1] is GroupReader { FollowsThreadOnCoreType: false } last ? last : null;
        IsReadableFromAfar = readers.All(reader => reader is GroupReader);
        _opening = Inner is null ? readers : readers[..^1];
        _closing = ClosingOrder(_opening);

        // The inner reader's words come first, so that the hot path needs no offset.
        for (int i = readers.Length - 1; i >= 0; i--)
        {
            readers[i].Offset = offset + Words;
            Words += readers[i].Words;
        }
    }

    public CountPlan Plan { get; }

    public CounterReader[] Readers { get; }

    public Binding[] Bindings { get; }

    /// <summary>Where the counters are attached, if they are one part of a target's.</summary>
    public AttachPoint? Point { get; init; }

    public IEnumerable<GroupReader> Groups => Readers.OfType<GroupReader>();

    /// <summary>Whether any thread can take a snapshot, not only the counted one.</summary>
    public bool IsReadableFromAfar { get; }

    /// <summary>The length of a snapshot, in 64-bit words.</summary>
    public int Words { get; }

    /// <summary>The group that is read last when a region opens and first when it closes. Its words come first.</summary>
    public GroupReader? Inner { get; }

    /// <summary>Reads all readers but <see cref="Inner"/>.</summary>
    [MethodImpl(CalibratedPath.Inlined)]
    public void SnapshotOuter(long* words, ReadFailures failures, bool opening)
    {
        if (_opening.Length != 0)
            SnapshotEach(opening ? _opening : _closing, words, failures);
    }

    [MethodImpl(CalibratedPath.Fixed)]
    private static void SnapshotEach(CounterReader[] readers, long* words, ReadFailures failures)
    {
        foreach (CounterReader reader in readers)
        {
            if (reader.Snapshot(words + reader.Offset) is { } reason)
                failures.Add(reader, reason);
        }
    }

    [MethodImpl(CalibratedPath.Inlined)]
    public void SnapshotInner(long* words, ReadFailures failures)
    {
        if (Inner?.Group.Read(words) is { } reason)
            failures.Add(Inner, reason);
    }

    /// <summary>One event's value between two snapshots.</summary>
    public CounterValue Evaluate(int index, long* start, long* end, ReadFailures failures) =>
        Evaluate(index, Bindings[index].Slots, start, end, failures);

    /// <summary>The event's value over the given slots only, such as those of one PMU.</summary>
    public CounterValue Evaluate(int index, List<CounterSlot> slots, long* start, long* end, ReadFailures failures)
    {
        Reason? missing = Bindings[index].Unavailable;
        for (int i = 0; failures.Any && i < slots.Count; i++)
            missing ??= failures.Of(slots[i].Reader);
        return missing is null ? AddSlots(slots, start, end) : Plan.Unavailable(index, missing);
    }

    /// <summary>The sum of the counters of one event on one thread or CPU.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static CounterValue AddSlots(List<CounterSlot> slots, long* start, long* end)
    {
        if (slots[0] is { Reader: GroupReader { FollowsThreadOnCoreType: true } })
            return AddCoreTypes(slots, start, end);

        CounterValue total = Evaluate(slots[0], start, end);
        for (int i = 1; i < slots.Count; i++)
            total = total.Plus(Evaluate(slots[i], start, end));
        return total;
    }

    /// <summary>Whether the event applies here. A package's or a core type's event is opened on only some CPUs.</summary>
    public bool Has(int index) => Bindings[index] is { Slots.Count: > 0 } or { Unavailable: not null };

    /// <summary>Why an event cannot be counted now, or null.</summary>
    public Reason? ObstacleOf(int index) => Bindings[index].Unavailable ?? Bindings[index].Slots[0].Reader.Obstacle;

    /// <summary>Throws if ThrowIfUnavailable is set and an event cannot be counted.</summary>
    public void ThrowIfAsked()
    {
        for (int i = 0; Plan.Options.ThrowIfUnavailable && i < Bindings.Length; i++)
        {
            if (ObstacleOf(i) is { } reason)
                throw Plan.CannotCount(i, reason);
        }
    }

    public virtual void Dispose()
    {
        foreach (CounterReader reader in Readers)
            reader.Dispose();
    }

    /// <summary>
    /// The reverse of the opening order, so that each reader encloses the later ones. A hybrid CPU's groups keep their order instead:
    /// each then encloses one read of every other, and one calibration is right on all core types.
    /// </summary>
    private static CounterReader[] ClosingOrder(CounterReader[] opening)
    {
        var closing = (CounterReader[])opening.Clone();
        Array.Reverse(closing);
        int coreTypes = Array.FindIndex(closing, reader => reader is not GroupReader { FollowsThreadOnCoreType: true });
        Array.Reverse(closing, 0, coreTypes < 0 ? closing.Length : coreTypes);
        return closing;
    }

    private static CounterValue Evaluate(CounterSlot counter, long* start, long* end)
    {
        CounterValue value = counter.Reader.Evaluate(counter.Position, start + counter.Reader.Offset, end + counter.Reader.Offset);
        return counter.Note is null ? value : value.WithNote(counter.Note);
    }

    /// <summary>Sums a hybrid CPU's core types. Time spent on another type is not multiplexing, so it is not scaled for.</summary>
    private static CounterValue AddCoreTypes(List<CounterSlot> slots, long* start, long* end)
    {
        long raw = 0, running = 0, enabled = long.MaxValue;
        Reason? warning = null;
        foreach (CounterSlot counter in slots)
        {
            CounterValue part = Evaluate(counter, start, end);
            warning = part.ReasonId == GroupReader.ImpossibleZero.Id ? GroupReader.ImpossibleZero : warning;
            raw += part.Raw;
            running += part.TimeRunning;
            enabled = Math.Min(enabled, part.TimeEnabled);
        }

        bool isWhole = running >= enabled
            || (slots.Count > 1 && running > 0 && enabled - running <= Math.Min(HybridSkewNanoseconds, enabled / 10));
        CounterValue total = isWhole ? CounterValue.Exact(CounterSource.Hardware, raw, enabled)
            : slots.Count > 1 || running == 0 ? CounterValue.FromDeltas(CounterSource.Hardware, raw, enabled, running)
            : new CounterValue(CounterStatus.Scaled, CounterSource.Hardware, raw, raw, enabled, running, 0, Reasons.OneCoreType.Id);
        return total.WithWarning(warning);
    }
}
