using PmcNet.Instrumentation;
using PmcNet.Interop;
using PmcNet.Profiling.Recording;
using PmcNet.Profiling.Symbols;

namespace PmcNet.Testing.Tracing;

/// <summary>The blocks of a finished <see cref="TreeLog"/>, sorted into the action's own, the allocator's and the scheduler's.</summary>
internal sealed class LoggedCalls
{
    private readonly TreeLog _log;
    private readonly BlockDecoder _code = new();
    private readonly AllocatorPaths? _allocator;
    private readonly Dictionary<ulong, Omission> _omissions = [];

    /// <param name="log">The calls.</param>
    /// <param name="allocator">Null if none of them allocates.</param>
    /// <param name="hasScheduler">They span threads, so the scheduler is left out.</param>
    public LoggedCalls(TreeLog log, AllocatorPaths? allocator, bool hasScheduler)
    {
        (_log, _allocator) = (log, allocator);
        Names = hasScheduler ? ProcessSymbols.OfThisProcess() : null;
        Dictionary<ContextRecords, List<LoggedBlock>?[]> lists = [];
        foreach (LoggedBlock block in log.Blocks())
        {
            if (!lists.TryGetValue(block.Contexts, out List<LoggedBlock>?[]? ofContexts))
                lists[block.Contexts] = ofContexts = SortContexts(block.Contexts);
            (ofContexts[block.Context] ?? ListFor(block.Record.Address, Omission.Itself) ?? Own).Add(block);
        }
    }

    public List<LoggedBlock> Own { get; } = [];

    public List<LoggedBlock> Refilling { get; } = [];

    public List<LoggedBlock> Scheduling { get; } = [];

    /// <summary>The names of the process's methods, if they were needed.</summary>
    public ProcessSymbols? Names { get; }

    /// <summary>For each call, what some of the blocks added to a counter.</summary>
    public long[] Sum(List<LoggedBlock> blocks, Counter counter) =>
        Array.ConvertAll(_log.Sum(blocks, block => Weight(block.Record, counter)), sum => CounterTotals.ValueOf(counter, sum).Value);

    /// <summary>The action's own blocks, with their executions in some of the calls.</summary>
    public List<LoggedBlock> Within(List<int> calls) => _log.Within(Own, calls);

    /// <summary>How often a call refills the allocator's buffer, on average.</summary>
    public double RefillsPerCall()
    {
        if (_allocator is not { RefillMarks.Count: > 0 })
            return 0;

        Dictionary<ulong, long> executions = [];
        foreach (LoggedBlock block in Refilling.Where(block => block.Record.IsBlock))
            executions[block.Record.Address] = executions.GetValueOrDefault(block.Record.Address) + block.Executions;
        List<long> marks = [];
        foreach (ulong mark in _allocator.RefillMarks)
            marks.Add(executions.GetValueOrDefault(mark));

        // Some marks belong to one kind of object, or to one state of the heap.
        marks.Sort();
        return marks[marks.Count * 3 / 4] / (double)_log.Calls;
    }

    /// <summary>Whether the calls entered any of these functions of the C library.</summary>
    public bool Entered(params string[] functions)
    {
        foreach (string function in functions)
        {
            ulong entry = (ulong)Libc.Export(function);
            if (Own.Exists(block => block.Record.Address == entry))
                return true;
        }

        return false;
    }

    /// <summary>How often a call sets a timer for <see cref="Task.Delay(int)"/>, on average. It needs <see cref="Names"/>.</summary>
    public double Delays()
    {
        bool IsIn(ulong address, string method) =>
            Names?.Find(address).Describe().Name.StartsWith(method, StringComparison.Ordinal) == true;
        bool IsBelowDelay(ContextRecords contexts, int context) => contexts.HasCaller(context)
            && contexts.CallerOf(context) is var (caller, site)
                && (IsIn(site, "System.Threading.Tasks.Task.Delay") || IsBelowDelay(contexts, caller));
        return Own.Where(block => block.Record.IsBlock && Names?.Find(block.Record.Address).Start == block.Record.Address
                && IsIn(block.Record.Address, "System.Threading.TimerQueue.UpdateTimer") && IsBelowDelay(block.Contexts, block.Context))
            .Sum(block => block.Executions) / (double)_log.Calls;
    }

    /// <summary>Whether every call goes to sleep with a timeout, in what is otherwise left out as the scheduler's.</summary>
    public bool AlwaysWaitsWithTimeout()
    {
        ulong entry = Scheduling.Count == 0 ? 0 : (ulong)Libc.Export("pthread_cond_timedwait");
        List<LoggedBlock> waits = Scheduling.FindAll(block => block.Record.IsBlock && block.Record.Address == entry);
        return waits.Count > 0 && _log.Sum(waits, _ => 1).Min() > 0;
    }

    public bool EndsInSystemCall(LoggedBlock block) => Weight(block.Record, Counter.SystemCalls) != 0;

    /// <summary>What each unit of a record's count adds to a counter. A tree has charges of only one simulated counter.</summary>
    private int Weight(ContextRecord record, Counter counter) => counter switch
    {
        >= Counter.Cycles => record.IsCharge ? 1 : 0,
        _ when record.IsCharge => 0,
        Counter.Instructions => record.Length,
        Counter.Branches => _code.Decode(record.Address, record.Length).Last is > ControlFlow.Next and <= ControlFlow.Return ? 1 : 0,
        _ => _code.Decode(record.Address, record.Length).Last == ControlFlow.SystemCall ? 1 : 0,
    };

    /// <summary>For each context, the list that all of it belongs to because of who called it, or null.</summary>
    private List<LoggedBlock>?[] SortContexts(ContextRecords contexts)
    {
        var lists = new List<LoggedBlock>?[contexts.Count];
        for (int context = 0; context < lists.Length; context++)
        {
            if (contexts.HasCaller(context) && contexts.CallerOf(context) is var (caller, site))
                lists[context] = lists[caller] ?? ListFor(site, Omission.WithCallees);
        }

        return lists;
    }

    private List<LoggedBlock>? ListFor(ulong address, Omission least)
    {
        if (_allocator?.Instructions.Contains(address) == true)
            return Refilling;
        if (Names is null)
            return null;
        if (!_omissions.TryGetValue(address, out Omission omission))
            _omissions[address] = omission = Scheduler.OmissionOf(Names.Find(address).Describe());
        return omission >= least ? Scheduling : null;
    }
}
