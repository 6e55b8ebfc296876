using PmcNet.Profiling;
using PmcNet.Profiling.Recording;
using PmcNet.Profiling.Symbols;
using PmcNet.Testing.Measuring;
using PmcNet.Testing.Tracing;

namespace PmcNet.Testing.Explaining;

/// <summary>A place from which an action calls the system.</summary>
/// <param name="Frames">The stack, the innermost frame first.</param>
/// <param name="PerCall">How often in a call of the action.</param>
internal sealed record SystemCallSite(FrameData[] Frames, double PerCall);

/// <summary>An exact profile of further calls of an action, without what its figure leaves out.</summary>
/// <param name="Profile">The sum of the calls.</param>
/// <param name="Calls">How many they are.</param>
/// <param name="SystemCalls">Where they called the system.</param>
/// <param name="Methods">The managed methods that they ran, apart from those that were inlined.</param>
internal sealed record ProfiledRun(
    Profile Profile, int Calls, IReadOnlyList<SystemCallSite> SystemCalls, IReadOnlyList<ManagedBody> Methods)
{
    /// <summary>Returns null, and says why, if there can be no such profile.</summary>
    /// <param name="workload">The action.</param>
    /// <param name="profiled">The event.</param>
    /// <param name="scope">Where its work is.</param>
    /// <param name="callsDiffer">It takes many calls to meet each kind.</param>
    /// <param name="failure">Why there is none, or null.</param>
    public static ProfiledRun? Of(Workload workload, ExactEvent profiled, CountScope scope, bool callsDiffer, out string? failure)
    {
        SynchronizationContext? context = SynchronizationContext.Current;
        try
        {
            SynchronizationContext.SetSynchronizationContext(null);
            failure = Instrumentation.InstrumentedThread.FindObstacle();
            if (failure is not null)
                return null;

            var runner = new Runner(BudgetOptions.Default.Timeout);
            using var counting = new CountedEvent(profiled.Name, CountBackend.Simulated, runner, profiled.Machine);
            using Series series = Series.Take(counting, runner, workload, scope, new SeriesLength(3, callsDiffer), logs: true);
            failure = series.Logged is null ? "Another exact profile is recording this thread." : null;
            return series.Logged is null ? null : Of(series.Logged, profiled, Typical(series.Logged, profiled, series.Kept));
        }
        catch (Exception e) when (e is PmcException or InvalidOperationException or BudgetInconclusiveException)
        {
            failure = e.Message;
            return null;
        }
        finally
        {
            SynchronizationContext.SetSynchronizationContext(context);
        }
    }

    /// <summary>The calls that a figure would be the mean of.</summary>
    private static List<int> Typical(LoggedCalls calls, ExactEvent profiled, List<int> kept)
    {
        long[] costs = calls.Sum(calls.Own, profiled.Counter);
        return CostPerCall.Of(kept.ConvertAll(call => costs[call])).Averaged.ConvertAll(place => kept[place]);
    }

    private static ProfiledRun Of(LoggedCalls calls, ExactEvent profiled, List<int> kept)
    {
        ProcessSymbols names = calls.Names ?? ProcessSymbols.OfThisProcess();
        var (code, tree) = (new ExecutedCode(names, new Dictionary<ulong, long>(), profiled.Counter), new AddressTree());
        List<LoggedBlock> blocks = calls.Within(kept);
        foreach (var thread in blocks.GroupBy(block => block.Contexts))
        {
            thread.Key.Recount(thread.ToDictionary(block => block.Record.Number, block => block.Executions));
            new ContextPlacer(thread.Key, code, tree, AddressTree.Root).AddStacks();
        }

        IEnumerable<FrameData> StackOf(LoggedBlock block)
        {
            yield return names.Find(block.Record.Address).Describe();
            for (int context = block.Context; block.Contexts.HasCaller(context); context = block.Contexts.CallerOf(context).Context)
                yield return names.Find(block.Contexts.CallerOf(context).Site).Describe();
        }

        return new ProfiledRun(
            profiled.Finish(tree, code, names, []), kept.Count,
            [.. blocks.Where(calls.EndsInSystemCall)
                .Select(block => new SystemCallSite([.. StackOf(block)], block.Executions / (double)kept.Count))],
            [.. blocks.Select(block => names.Find(block.Record.Address).Body).OfType<ManagedBody>().Distinct()]);
    }
}
