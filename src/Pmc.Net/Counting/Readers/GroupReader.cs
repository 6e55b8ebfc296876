using System.Runtime.CompilerServices;
using PmcNet.Interop;
using PmcNet.Perf;

namespace PmcNet.Counting;

/// <summary>A perf_event group.</summary>
internal sealed unsafe class GroupReader(KernelGroup group, IReadOnlyList<EventPart> parts) : CounterReader(group.Words)
{
    /// <summary>The warning for a counter that reads 0 although it must have advanced.</summary>
    public static readonly Reason ImpossibleZero = Reason.Note(
        "The counter has read 0 since it was opened although code ran, so it is probably not counting. "
        + "A hypervisor's event filter, such as KVM's, does that with no error. Use another event, or bare metal.");

    // Another thread may run only in the kernel for a short time, so a user-mode count of 0 is plausible up to this long.
    private const long LongestPlausibleZeroNanoseconds = 10_000_000;

    private readonly EventPart[] _parts = [.. parts];

    public KernelGroup Group => group;

    public IReadOnlyList<EventPart> Parts => _parts;

    public bool UsesCore { get; } = parts.Any(part => part.Encoded.IsCore);

    /// <summary>Whether the group counts a thread on one core type of a hybrid CPU, and so stops on the other types.</summary>
    public bool FollowsThreadOnCoreType { get; } = group.Target.FollowsThread && parts[0].Encoded.HybridCpus is not null;

    [MethodImpl(CalibratedPath.Fixed)]
    public override Reason? Snapshot(long* words) => group.Read(words);

    public override CounterValue Evaluate(int slot, long* start, long* end)
    {
        CounterValue value = CounterValue.FromDeltas(
            _parts[slot].Source,
            end[KernelGroup.FirstCountWord + slot] - start[KernelGroup.FirstCountWord + slot],
            end[KernelGroup.EnabledWord] - start[KernelGroup.EnabledWord],
            end[KernelGroup.RunningWord] - start[KernelGroup.RunningWord]);
        return value.Raw == 0 && IsImpossibleZero(slot, end, value) ? value.WithWarning(ImpossibleZero) : value;
    }

    /// <summary>Whether the event counts whenever code runs, and yet its total in this snapshot is 0.</summary>
    public bool MayBeFiltered(int slot, long* snapshot) => snapshot[KernelGroup.FirstCountWord + slot] == 0 && _parts[slot].AlwaysAdvances;

    public override void Dispose()
    {
        group.Dispose();
        base.Dispose();
    }

    private bool IsImpossibleZero(int slot, long* end, in CounterValue value)
    {
        if (!MayBeFiltered(slot, end) || (!group.Target.FollowsThread && _parts[slot].Attr.Bits.HasFlag(PerfEventBits.ExcludeKernel)))
            return false;

        // The calling thread runs the library's own code between any two of its reads.
        bool ranHere = group.Target == PerfTarget.CallingThread && !FollowsThreadOnCoreType
            && value is { Status: CounterStatus.Exact, TimeRunning: > 0 };
        return ranHere || end[KernelGroup.RunningWord] > LongestPlausibleZeroNanoseconds;
    }
}
