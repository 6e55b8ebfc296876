using PmcNet.Instrumentation;
using PmcNet.Profiling.Symbols;
using static System.FormattableString;

namespace PmcNet.Profiling.Recording;

/// <summary>Has the instrumented source count each block in each calling context, and makes a profile of the threads' trees.</summary>
internal abstract unsafe class ExactRecorder(ExactEvent profiled, bool keepsStacks) : Recorder
{
    private readonly List<(CallTreeHandle Calls, string? Thread, long OpenFold)> _trees = [];

    /// <summary>The executions of each instruction in an empty profile, which are the cost of starting and stopping.</summary>
    public IReadOnlyDictionary<ulong, long> Overhead { get; init; } = new Dictionary<ulong, long>();

    /// <summary>All that was recorded, with the overhead. It is known long before the names are.</summary>
    public long Instructions => Records.Sum(records => records.Instructions);

    public IEnumerable<ContextRecords> Records => _trees.Select(RecordsOf);

    /// <summary>
    /// For a profile that is stopped as the process exits, by when the runtime takes no new session. It lists its methods to this one as
    /// it shuts down, and that work is left out of the profile.
    /// </summary>
    public MethodSession? SessionToTheEnd { get; set; }

    /// <summary>Why there is no profile, or null.</summary>
    public Reason? Failure { get; protected set; }

    protected ExactEvent Event => profiled;

    protected List<string> Notes { get; } = [];

    /// <summary>The executions of each instruction, whatever its context.</summary>
    public IEnumerable<(ulong Address, long Executions)> Executions()
    {
        var decoder = new BlockDecoder();
        return Records.SelectMany(records => Enumerable.Range(0, records.Count).SelectMany(context => records[context]))
            .Where(record => record.IsBlock)
            .SelectMany(block => decoder.Decode(block.Address, block.Length).Instructions, (block, address) => (address, block.Count))
            .GroupBy(each => each.address, (address, alike) => (address, alike.Sum(each => each.Count)));
    }

    public override Profile Build()
    {
        if (_trees.Any(tree => tree.Calls.Tree->IsFull))
        {
            Failure ??= Reason.Of(
                UnavailableCause.InstrumentationStopped,
                Invariant($"A thread ran more than {CallTree.MaxRecords:N0} different blocks and contexts. Profile less, or sample."));
        }

        if (Failure is not null)
            throw Failure.ToException("There is no exact profile");

        return Build(ProcessSymbols.OfThisProcess(SessionToTheEnd));
    }

    public Profile Build(ProcessSymbols symbols)
    {
        var (code, tree) = (new ExecutedCode(symbols, Overhead, profiled.Counter), new AddressTree());
        long folded = 0;
        foreach (var (calls, thread, openFold) in _trees)
        {
            int top = thread is null || !keepsStacks ? AddressTree.Root : tree.Child(AddressTree.Root, tree.Label($"[thread {thread}]"));
            var records = new ContextRecords(calls.Tree, openFold);
            if (SessionToTheEnd is not null)
                records.DropCallsFrom(site => code.FunctionAt(site).Name is "coreclr_shutdown_2" or "System.Environment.Exit(int)");
            var placer = new ContextPlacer(records, code, tree, top);
            if (keepsStacks)
                placer.AddStacks();
            else
                placer.AddFlat();
            folded += placer.Folded;
        }

        if (folded > 0)
        {
            Notes.Add(Invariant($"A thread can have {CallTree.MaxContexts:N0} different call stacks, and deep within the runtime only the ")
                + Invariant($"first {CallTree.ContextsForRuntime:N0}. ")
                + (profiled.IsSimulated ? $"The cost of further calls is in {Markers.FoldedCalls}, and not in their callers' totals."
                    : Invariant($"The {folded:N0} instructions of further calls are in {Markers.FoldedCalls}, below their callers, ")
                        + "whose totals are exact."));
        }

        return profiled.Finish(tree, code, symbols, Notes);
    }

    public override void Dispose()
    {
        _trees.ForEach(tree => tree.Calls.Dispose());
        SessionToTheEnd?.Dispose();
        base.Dispose();
    }

    protected static PmcException CannotStart(string obstacle) =>
        Reason.Of(UnavailableCause.InstrumentationStopped, obstacle).ToException("No exact profile can be taken");

    /// <summary>Takes ownership of a tree. The thread's name, if it is given, becomes the root of its stacks.</summary>
    protected void Add(CallTreeHandle calls, string? thread = null, long openFold = 0) => _trees.Add((calls, thread, openFold));

    private static ContextRecords RecordsOf((CallTreeHandle Calls, string? Thread, long OpenFold) tree) =>
        new(tree.Calls.Tree, tree.OpenFold);
}
