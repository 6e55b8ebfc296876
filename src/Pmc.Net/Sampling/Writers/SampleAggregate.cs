using PmcNet.Events;

namespace PmcNet.Sampling;

/// <summary>Adds up rows by thread or CPU and by set, as PMCTrack's <c>-A</c> does.</summary>
internal sealed class SampleAggregate
{
    private static readonly Reason TookTurns =
        Reason.Note("The event's set took turns with others, so its count is multiplied by the number of sets.");

    private readonly SortedDictionary<(int Place, int Set), (SampleRow Row, SampleSum Sum)> _sums = [];

    public void Add(SampleRow row)
    {
        bool byThread = row.Plan.Target.FollowsThreads;
        var key = ((byThread ? row.ThreadId ?? row.ProcessId : row.Cpu) ?? int.MaxValue, row.SetId);
        if (!_sums.TryGetValue(key, out var total))
        {
            // The total takes the kind of its first sample, as in PMCTrack.
            var first = new SampleRow(row.Plan, row.SetId) { Kind = row.Kind };
            (first.ProcessId, first.ThreadId, first.Cpu) = byThread
                ? (row.ProcessId, row.ThreadId, null)
                : (default(int?), default(int?), row.Cpu);
            _sums[key] = total = (first, new SampleSum(row.Counting));
        }

        total.Sum.Add(row.Values);
        (total.Row.Time, total.Row.ElapsedNanoseconds) = (row.Time, total.Row.ElapsedNanoseconds + row.ElapsedNanoseconds);
    }

    public List<SampleRow> TakeRows()
    {
        foreach (var (row, sum) in _sums.Values)
        {
            row.Number = sum.Rows;
            for (int i = 0; i < row.Count; i++)
            {
                row.Values[i] = row.Events[i].Requested.Kind == RequestedEventKind.Perf
                    ? Times(sum.Total(i), row.Plan.Sets.Length)
                    : sum.Total(i);
            }
        }

        List<SampleRow> rows = [.. _sums.Values.Select(total => total.Row)];
        _sums.Clear();
        return rows;
    }

    private static CounterValue Times(CounterValue value, int sets) => sets == 1 || !value.HasValue ? value : new CounterValue(
        CounterStatus.Scaled, value.Source, value.Value * sets, value.Raw, value.TimeEnabled * sets, value.TimeRunning, 0, TookTurns.Id);
}
