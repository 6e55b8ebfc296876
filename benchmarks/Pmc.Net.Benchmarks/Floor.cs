using PmcNet.Counting;
using PmcNet.Interop;

namespace PmcNet.Benchmarks;

/// <summary>The least that a region can cost through the kernel: two bare reads of a running group.</summary>
internal static unsafe class Floor
{
    public const string Events = "task-clock,page-faults";

    public static (string, Action) TwoReads(CounterGroup group)
    {
        if (group.Counters.Readers is not [GroupReader feed])
            throw new InvalidOperationException("The floor needs kernel-mode events: run as root, or with perf_event_paranoid at most 1.");

        (int descriptor, int length) = (feed.Group.Descriptors[0].Number, feed.Words * sizeof(long));
        return ("two bare reads (the floor)", Read);

        void Read()
        {
            long* words = stackalloc long[8];
            if (Libc.ReadWithoutBlocking(descriptor, words, length) + Libc.ReadWithoutBlocking(descriptor, words, length) != 2 * length)
                throw new InvalidOperationException("A read failed.");
        }
    }

    public static Action EmptyRegionOf(CounterGroup group)
    {
        var values = new CounterValue[group.Count];
        return () =>
        {
            group.Start();
            group.Stop(values);
        };
    }
}
