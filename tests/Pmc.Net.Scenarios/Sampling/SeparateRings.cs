using System.Collections.Concurrent;
using PmcNet.Counting;
using PmcNet.Interop;

namespace PmcNet.Scenarios.Sampling;

/// <summary>Sampling one thread with two events that the kernel does not let share a ring.</summary>
internal static class SeparateRings
{
    /// <summary>Some older kernels refuse to send the software event that reports changes into the hardware event's ring.</summary>
    [Scenario(NeedsPmu = true)]
    public static void AHardwareEventIsSampledBesideReportsOfChanges()
    {
        Pmu.Require();
        SampleList rows = SampleWithChanges("instr:ebs=20000000", Pmu.Hardware, () => GroundTruth.RunInstructions(210_000_000));
        Check.That(rows.OfKind(SampleKind.Threshold).Length >= 10 && rows.Total("instr") >= 210_000_000, rows);
    }

    [Scenario]
    public static void AnEventThatMayNotShareARingGetsItsOwn()
    {
        Pmu.RequirePerfEvents();
        var kernel = new NoSharingKernel();
        var options = new CountOptions { Host = new CountingHost(kernel, Machine.Current) };
        SampleList rows = SampleWithChanges("page-faults:ebs=100", options, () => GroundTruth.TouchFreshPages(2000));
        Check.That(kernel.Refusals > 0 && rows.OfKind(SampleKind.Threshold).Length >= 20, rows);
    }

    private static SampleList SampleWithChanges(string events, CountOptions counting, Action work)
    {
        ConcurrentQueue<ProcessChange> changes = [];
        int born = 0, before = Resources.OwnMappings;
        SampleList rows = Rows.Once(events, new SamplingOptions { Counting = counting, OnProcessChange = changes.Enqueue }, () =>
        {
            work();
            Console.WriteLine($"  rings and other mappings: {Resources.OwnMappings - before}");
            born = Rows.OnThread(() => { });
        });
        Check.That(changes.Any(change => change.Kind == ProcessChangeKind.Fork && change.ThreadId == born));
        Check.Equal(0, rows.Summary.Lost);
        return rows;
    }

    private sealed class NoSharingKernel : Kernel
    {
        public int Refusals { get; private set; }

        public override int Control(DescriptorHandle descriptor, uint request, nint argument = 0)
        {
            if (request != PerfSampling.SetOutput)
                return base.Control(descriptor, request, argument);
            Refusals++;
            return Errno.EINVAL;
        }
    }
}
