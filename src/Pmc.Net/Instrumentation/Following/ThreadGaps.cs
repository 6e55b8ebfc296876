using PmcNet.Machines;
using static System.FormattableString;

namespace PmcNet.Instrumentation;

/// <summary>The threads whose work a measurement of the process misses, in whole or in part.</summary>
/// <param name="before">The followed threads before it began.</param>
/// <param name="missedBefore">The value of <see cref="FollowOrders.Missed"/> at that time.</param>
internal sealed class ThreadGaps(Dictionary<int, FollowedThread> before, int missedBefore)
{
    public const string Partial = "The total is partial.";
    public const string NoMemory = "There was no memory for it: check the limits on address space and on the number of mappings.";

    private const int ThreadsListed = 10;

    private readonly SortedDictionary<int, (string Name, string Cause)> _threads = [];
    private int _missed;

    public IEnumerable<(int Id, string Name, string Cause)> Threads =>
        _threads.Select(thread => (thread.Key, thread.Value.Name, thread.Value.Cause));

    /// <summary>Sentences that name the threads, or null if there is no gap.</summary>
    public string? Summary => _threads.Count == 0 && _missed == 0 ? null : string.Join(' ', [
        Partial,
        "Some threads were not followed all the time.",
        .. _threads.Take(ThreadsListed).GroupBy(thread => thread.Value.Cause, thread => Invariant($"{thread.Value.Name}-{thread.Key}"))
            .Select(alike => $"{string.Join(", ", alike)}: {alike.Key}"),
        .. _threads.Count > ThreadsListed ? [Invariant($"There are {_threads.Count - ThreadsListed} more.")] : (string[])[],
        .. _missed > 0 ? [Invariant($"For {_missed} new threads there was no memory.")] : (string[])[]]);

    public bool Has(int threadId) => _threads.ContainsKey(threadId);

    /// <summary>Keeps the first cause for each thread.</summary>
    public void Add(int threadId, string cause)
    {
        if (!Has(threadId))
            _threads[threadId] = (ProcFiles.ThreadName(threadId) ?? "thread", cause);
    }

    /// <summary>These gaps and those of another period, as they are now.</summary>
    public ThreadGaps Copy(ThreadGaps? other)
    {
        var both = new ThreadGaps([], 0) { _missed = _missed + (other?._missed ?? 0) };
        foreach (var (id, gap) in _threads.Concat(other?._threads ?? []))
            both._threads.TryAdd(id, gap);
        return both;
    }

    public void AddStops(Dictionary<int, FollowedThread> now, int missed)
    {
        _missed = missed - missedBefore;
        foreach (var (index, thread) in now)
        {
            CounterTotals earlier = before.GetValueOrDefault(index)?.Totals ?? default;
            if (thread.Totals[(int)Counter.Stops] != earlier[(int)Counter.Stops])
                Add(thread.Id, "It had to return to native code. " + StopCauses.Explain(thread.LastStop));
        }
    }
}
