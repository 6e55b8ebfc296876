using System.Globalization;
using PmcNet.Counting;
using PmcNet.Interop;
using PmcNet.Machines;
using static System.FormattableString;

namespace PmcNet.Profiling.Recording;

/// <summary>
/// Each thread's time off the CPU where no event may be opened, from the totals that the scheduler keeps in <c>/proc</c>.
/// </summary>
internal sealed class SchedulerTotals : Recorder
{
    private readonly Dictionary<int, Totals> _first;
    private readonly string _refusal;
    private readonly CountTarget? _target;
    private volatile Dictionary<int, Totals>? _last;

    private SchedulerTotals(Dictionary<int, Totals> first, CountTarget? target, string refusal) =>
        (_first, _target, _refusal) = (first, target, refusal);

    public override Task Completion => field ??= Targets.EndOf(_target, () => _last is not null);

    /// <summary>Null if the threads are not known in advance, or their totals cannot be read.</summary>
    public static SchedulerTotals? TryStart(ProfileOptions options, PmcException refusal)
    {
        var threads = options is { Target: null, Scope: CountScope.Thread } ? [Pmc.CurrentThreadId] : Targets.ThreadsOf(options.Target);
        return Read(threads) is { Count: > 0 } first ? new SchedulerTotals(first, options.Target, refusal.Message) : null;
    }

    public override void End(CountingThread? caller) => _last = Read(_first.Keys);

    public override Profile Build()
    {
        var tree = new AddressTree();
        foreach (var (thread, last) in _last!)
        {
            (Totals first, int node) =
                (_first[thread], tree.Child(AddressTree.Root, tree.Label(OffCpuRecorder.LabelOf(thread, last.Name))));
            long queued = Math.Max(last.Queued - first.Queued, 0), ran = last.Ran - first.Ran;
            tree.AddCost(tree.Child(node, tree.Label(Markers.Preempted)), queued);
            tree.AddCost(tree.Child(node, tree.Label(Markers.Blocked)), Math.Max(last.Time - first.Time - ran - queued, 0));
        }

        // The tree has only labels, so no process is asked for names.
        var builder = new ProfileBuilder(_ => throw new InvalidOperationException());
        return builder.Build(tree, ProfileBuilder.Describe(Profiler.OffCpu, "ns") with
        {
            Samples = _last.Sum(each => Math.Max(each.Value.Turns - _first[each.Key].Turns, 0)),
            Notes =
            [
                "These are the scheduler's totals, to a few milliseconds, of the threads that lived throughout. They have no stacks, "
                + $"and the wait for a CPU after a wake-up counts as preempted. {_refusal}",
            ],
        });
    }

    private static Dictionary<int, Totals> Read(IEnumerable<int> threads)
    {
        static long Number(string digits) => long.Parse(digits, CultureInfo.InvariantCulture);
        Dictionary<int, Totals> all = [];
        foreach (int thread in threads)
        {
            // A kernel that keeps no such totals gives zeros.
            string? totals = Sysfs.Read(Invariant($"/proc/{thread}/task/{thread}/schedstat"));
            if (totals?.Split(' ') is [var ran, var queued, not "0" and var turns])
                all[thread] = new Totals(ProcFiles.ThreadName(thread), Clock.Now(), Number(ran), Number(queued), Number(turns));
        }

        return all;
    }

    private sealed record Totals(string? Name, long Time, long Ran, long Queued, long Turns);
}
