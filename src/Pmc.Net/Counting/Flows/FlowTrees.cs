using PmcNet.Instrumentation;

namespace PmcNet.Counting;

/// <summary>The exact profile of an async flow: a tree for each thread, in which the thread records during its visits.</summary>
internal sealed unsafe class FlowTrees(Counter profiled)
{
    private readonly Dictionary<CountingThread, CallTreeHandle> _trees = [];
    private bool _isClosed;

    /// <summary>Why some visit was not recorded, or null.</summary>
    public string? Gap { get; private set; }

    /// <summary>The trees so far.</summary>
    public CallTreeHandle[] List()
    {
        lock (_trees)
            return [.. _trees.Values];
    }

    /// <summary>Called on the thread as its visit begins. Returns whether it is recording.</summary>
    public bool Enter(CountingThread thread)
    {
        lock (_trees)
        {
            if (_isClosed || thread.Instrumented is not { } instrumented)
                return false;

            if (!_trees.TryGetValue(thread, out CallTreeHandle? handle) && CallTreeHandle.TryCreate(profiled) is { } created)
                _trees[thread] = handle = created;
            if (handle is null || instrumented.IsProfiled)
            {
                Gap = handle is null ? ThreadGaps.NoMemory : "Another exact profile was recording it.";
                return false;
            }

            instrumented.BeginProfile(handle.Tree);
            return true;
        }
    }

    /// <summary>Hands over the trees. No visit that begins later is recorded.</summary>
    public CallTreeHandle[] Close()
    {
        lock (_trees)
        {
            _isClosed = true;
            return [.. _trees.Values];
        }
    }
}
