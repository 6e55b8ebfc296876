using PmcNet.Events;
using PmcNet.Interop;

namespace PmcNet.Perf;

/// <summary>Tests the PMU, once, on a loop of known length: some hypervisors offer counters that return nonsense.</summary>
internal sealed unsafe class PmuCheck
{
    internal const long LoopSteps = 200_000;
    private const int Attempts = 3;
    private const double Tolerance = 0.01;

    private readonly object _lock = new();
    private Reason? _distrust;

    /// <summary>Whether the test has run to a result, good or bad. Until then, each use runs it again.</summary>
    public bool HasVerdict { get; set; }

    /// <summary>Why the PMU's counts should not be believed, or null.</summary>
    public Reason? Distrust(PerfHost host)
    {
        lock (_lock)
        {
            if (!HasVerdict && host.Machine.HasCorePmu)
                Run(host);
            return _distrust;
        }
    }

    private static long? CountLoop(KernelGroup group)
    {
        long* before = stackalloc long[group.Words];
        long* after = stackalloc long[group.Words];
        delegate*<long, void> loop = CpuRoutines.Loop;
        if (group.Read(before) is not null)
            return null;
        loop(LoopSteps);
        if (group.Read(after) is not null)
            return null;

        long running = after[KernelGroup.RunningWord] - before[KernelGroup.RunningWord];
        bool whole = running > 0 && running == after[KernelGroup.EnabledWord] - before[KernelGroup.EnabledWord];
        return whole ? after[KernelGroup.FirstCountWord] - before[KernelGroup.FirstCountWord] : null;
    }

    private void Run(PerfHost host)
    {
        const long Expected = LoopSteps * CpuRoutines.LoopStepLength;
        if (!CpuRoutines.AreMapped)
            return;

        long? wrong = null;
        RequestedEvent instructions = host.Encoder.Lookup.Resolve("instructions").Events[0];
        foreach (EncodedEvent encoded in instructions.Parts)
        {
            EventPart pinned = EventPart.Of(0, instructions, encoded).WithBits(PerfEventBits.Pinned);
            using KernelGroup? group = KernelGroup.Open(host.Kernel, [pinned], PerfTarget.CallingThread, out _);
            if (group is null || group.SetEnabled(true) is not null)
                continue;

            for (int attempt = 0; attempt < Attempts; attempt++)
            {
                if (CountLoop(group) is not { } counted)
                    continue;
                HasVerdict = true;
                if (Math.Abs((double)counted - Expected) <= Expected * Tolerance)
                    return;
                wrong = counted;
            }
        }

        if (wrong is not null)
        {
            _distrust = Reason.Of(
                UnavailableCause.UntrustedPmu,
                FormattableString.Invariant($"The PMU counted {wrong} instructions in a loop of {Expected}, ")
                + "so none of its counts are trusted. Some hypervisors emulate it badly: use bare metal.");
        }
    }
}
