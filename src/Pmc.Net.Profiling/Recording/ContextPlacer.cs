using System.Runtime.InteropServices;
using PmcNet.Instrumentation;

namespace PmcNet.Profiling.Recording;

/// <summary>
/// Adds one thread's contexts to a tree of addresses. The translator knows frames but not functions, so a context may hold a stub and the
/// method that it led to, or a catch block of a method further up. Here each function is put below its true caller.
/// </summary>
/// <param name="records">The thread's contexts.</param>
/// <param name="code">The code of all threads.</param>
/// <param name="tree">Receives the costs and the calls.</param>
/// <param name="top">The node below which the thread's outermost frames go.</param>
internal sealed class ContextPlacer(ContextRecords records, ExecutedCode code, AddressTree tree, int top)
{
    private readonly int _process = Environment.ProcessId;

    // For each context, the node of the instruction that called it, and how often that happened.
    private readonly int[] _callers = new int[records.Count];
    private readonly long[] _calls = new long[records.Count];

    // The functions that belong elsewhere than below their context's caller.
    private readonly Dictionary<(int Context, Function Function), int> _moved = [];

    /// <summary>The cost of the calls for which there was no context.</summary>
    public long Folded { get; private set; }

    public void AddStacks()
    {
        int[] contexts = [.. Enumerable.Range(0, records.Count).Where(context => records.EntranceOf(context) != Entrance.Folded)];
        foreach (ContextRecord block in contexts.SelectMany(context => records[context]).Where(record => record.IsBlock))
        {
            code.BlockOf(block);
            if (block.Target >= 0)
                _calls[block.Target] += block.Count;
        }

        // A root's caller was found after it, and any other context's before it.
        ILookup<bool, int> isRoot = contexts.ToLookup(context => records.EntranceOf(context) == Entrance.Root);
        foreach (int context in isRoot[true].Reverse().Concat(isRoot[false]))
        {
            _callers[context] = CallerNodeOf(context);
            Add(context);
        }

        // A folded call's simulated cost is known only later, when its caller is not.
        long charged = Enumerable.Range(0, records.Count).Except(contexts).SelectMany(context => records[context])
            .Where(record => record.IsCharge).Sum(code.Take);
        if (charged > 0)
            tree.AddCost(tree.Child(top, tree.Label(Markers.FoldedCalls)), charged);
        Folded += charged;
    }

    /// <summary>Adds only each function's own cost.</summary>
    public void AddFlat()
    {
        for (int context = 0; context < records.Count; context++)
        {
            foreach (var (function, sums) in SumsOf(context))
            {
                long cost = code.IsSimulated ? sums.Charged : sums.Instructions;
                tree.AddCost(tree.Child(top, new Site(function.SomeAddress, _process)), cost);
            }
            foreach (ContextRecord guest in records[context].Where(record => record.Edge == Entrance.Guest))
                tree.AddCost(tree.Child(top, tree.Label(Markers.OwnRegions)), guest.Count);
        }
    }

    private int CallerNodeOf(int context)
    {
        if (records.EntranceOf(context) != Entrance.Root)
            return NodeAt(records.CallerOf(context).Context, records.CallerOf(context).Site);

        // The visits of a flow share their first frames. Where those returned to different callers, they stay at the top.
        return records[context].Where(record => record is { Edge: Entrance.Root, Target: >= 0 }).ToArray() is [var only]
            ? NodeAt(only.Target, only.Address)
            : top;
    }

    private void Add(int context)
    {
        Dictionary<Function, (long Instructions, long Charged, long Entries)> sums = SumsOf(context);
        bool hasCallee = sums.Any(sum => sum.Value.Entries > 0 && sum.Key.Kind != FrameKind.Stub);
        foreach (var (function, (instructions, charged, entries)) in sums)
        {
            if (TrueCallerOf(context, function, entries, out bool isCalled) is { } caller)
                _moved[(context, function)] = caller;

            // Code without a name has no known entry. It gets the context's calls if nothing else can have.
            bool takesAll = function is { Start: 0, Kind: not FrameKind.Stub } && !hasCallee;
            long calls = takesAll ? _calls[context] : function.LoopsToEntry ? Math.Min(entries, _calls[context]) : entries;
            hasCallee |= takesAll;

            int node = NodeAt(context, function.SomeAddress);
            tree.AddCost(node, code.IsSimulated ? charged : instructions);
            if (code.IsSimulated && instructions > 0)
                tree.Executed.Add(node);
            if (isCalled && calls > 0 && function.Kind != FrameKind.Stub)
                CollectionsMarshal.GetValueRefOrAddDefault(tree.Calls, node, out _) += calls;
        }

        foreach (ContextRecord edge in records[context].Where(record => record is { Edge: Entrance.Folded or Entrance.Guest, Count: > 0 }))
        {
            bool isFolded = edge.Edge == Entrance.Folded;
            if (isFolded && code.IsSimulated)
                continue;

            int parent = isFolded ? NodeAt(context, edge.Address) : top;
            long cost = edge.Count - (edge.IsLastFold ? TakeFoldedOverhead() : 0);
            tree.AddCost(tree.Child(parent, tree.Label(isFolded ? Markers.FoldedCalls : Markers.OwnRegions)), cost);
            Folded += isFolded ? cost : 0;
        }
    }

    /// <summary>The instructions that stop the profile, if the call that did so was folded.</summary>
    private long TakeFoldedOverhead() => (
        from context in Enumerable.Range(0, records.Count)
        where records.EntranceOf(context) == Entrance.Folded
        from block in records[context]
        where block.IsBlock
        from address in code.BlockOf(block).Instructions
        select code.TakeOverhead(address, block.Count)).Sum();

    /// <summary>The node below which a function belongs, or null if that is the call of its context.</summary>
    private int? TrueCallerOf(int context, Function function, long entries, out bool isCalled)
    {
        isCalled = true;
        if (records.EntranceOf(context) == Entrance.Root)
            return null;

        var (caller, site) = records.CallerOf(context);
        Function from = code.FunctionAt(site);
        if (records.EntranceOf(context) == Entrance.TailCall && (from == function || !function.IsOnStackReplacement))
        {
            // A jump within a function is no call, and a stub that passes a call on is not the caller.
            isCalled = from != function;
            bool isPassedOn =
                from is { Start: 0 } or { Kind: FrameKind.Stub } || (from.Kind != function.Kind && from.Kind != FrameKind.Managed);
            if (!isCalled || isPassedOn)
                return ParentOf(caller, from);
        }

        if (function.Kind != FrameKind.Managed || (entries > 0 && !function.IsOnStackReplacement))
            return null;

        // A method that was not entered at its start is running a catch, a filter or a finally block, or has had its code replaced.
        isCalled = false;
        for (int above = context; records.EntranceOf(above) != Entrance.Root; above = caller)
        {
            (caller, site) = records.CallerOf(above);
            if (function.IsSameMethod(code.FunctionAt(site)))
                return ParentOf(caller, code.FunctionAt(site));
        }

        return null;
    }

    private int ParentOf(int context, Function function) =>
        _moved.TryGetValue((context, function), out int node) ? node : _callers[context];

    private int NodeAt(int context, ulong address) => tree.Child(ParentOf(context, code.FunctionAt(address)), new Site(address, _process));

    /// <summary>For each function in a context, its instructions, its simulated cost and the executions of its first instruction.</summary>
    private Dictionary<Function, (long Instructions, long Charged, long Entries)> SumsOf(int context)
    {
        Dictionary<Function, (long Instructions, long Charged, long Entries)> sums = [];
        foreach (ContextRecord record in records[context])
        {
            if (record is { IsCharge: true, Count: not 0 })
                CollectionsMarshal.GetValueRefOrAddDefault(sums, code.FunctionAt(record.Address), out _).Charged += code.Take(record);
            if (record is not { IsBlock: true, Count: not 0 })
                continue;

            ExecutedBlock block = code.BlockOf(record);
            block.Executions += record.Count;
            for (int i = 0; i < (block.IsPlain ? 1 : record.Length); i++)
            {
                ref var sum = ref CollectionsMarshal.GetValueRefOrAddDefault(sums, block.Functions[i], out _);
                sum.Instructions +=
                    block.IsPlain ? record.Count * record.Length : record.Count - code.TakeOverhead(block.Instructions[i], record.Count);
                sum.Entries += block.Instructions[i] == block.Functions[i].Start ? record.Count : 0;
            }
        }

        return sums;
    }
}
