using PmcNet.Interop;

namespace PmcNet.Counting;

/// <summary>Serves <c>duration_time</c>.</summary>
internal sealed unsafe class WallClockReader() : CounterReader(1)
{
    public override Reason? Snapshot(long* words)
    {
        *words = Clock.Now();
        return null;
    }

    public override CounterValue Evaluate(int slot, long* start, long* end) =>
        CounterValue.Exact(CounterSource.Kernel, *end - *start, *end - *start);
}
