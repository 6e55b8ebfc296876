using System.Runtime.InteropServices;

namespace PmcNet.Profiling.Recording;

/// <summary>A code address from a sample, or a marker.</summary>
/// <param name="Address">For a caller, an address within its call instruction.</param>
/// <param name="Process">The address space, or <see cref="Kernel"/>.</param>
internal readonly record struct Site(ulong Address, int Process)
{
    public const int Kernel = -1;

    public static Site NotSampled => new(0, -2);

    public static Site CutStacks => new(0, -3);

    /// <summary>Whether it stands for one of <see cref="AddressTree.Labels"/>, whose index is the address.</summary>
    public bool IsLabel => Process == -4;

    public static Site Label(int index) => new((ulong)index, -4);
}

/// <summary>Adds up samples by stack, so that memory grows with the number of distinct stacks and not with that of samples.</summary>
internal sealed class AddressTree
{
    public const int Root = -1;

    private readonly Dictionary<Edge, int> _children = [];
    private readonly List<(int Parent, Site Site, long Self)> _nodes = [];

    /// <summary>A node's parent comes before it.</summary>
    public ReadOnlySpan<(int Parent, Site Site, long Self)> Nodes => CollectionsMarshal.AsSpan(_nodes);

    /// <summary>The names of frames that are no code, such as a thread's.</summary>
    public Numbering<string> Labels { get; } = new();

    /// <summary>In an exact profile, how often the method of a node was called with that stack.</summary>
    public Dictionary<int, long> Calls { get; } = [];

    /// <summary>In an exact profile, the cost of each instruction. A node's own cost is then that of its whole method.</summary>
    public Dictionary<Site, long>? InstructionCosts { get; set; }

    /// <summary>In a simulated profile, the nodes that ran the program's own instructions. They may have cost nothing.</summary>
    public List<int> Executed { get; } = [];

    public Site Label(string name) => Site.Label(Labels.IndexOf(name));

    /// <summary>Each node's cost with that of the nodes below it.</summary>
    public long[] Totals()
    {
        long[] totals = new long[_nodes.Count];
        for (int i = totals.Length - 1; i >= 0; i--)
        {
            totals[i] += _nodes[i].Self;
            if (_nodes[i].Parent != Root)
                totals[_nodes[i].Parent] += totals[i];
        }

        return totals;
    }

    public int Child(int parent, Site site)
    {
        ref int child =
            ref CollectionsMarshal.GetValueRefOrAddDefault(_children, new Edge(site.Address, site.Process, parent), out bool exists);
        if (!exists)
        {
            child = _nodes.Count;
            _nodes.Add((parent, site, 0));
        }

        return child;
    }

    public void AddCost(int node, long cost) => CollectionsMarshal.AsSpan(_nodes)[node].Self += cost;

    /// <summary>Sets negative costs to 0. A thread that is still running may have left a correction without its block.</summary>
    public void DropNegativeCosts()
    {
        foreach (ref var node in CollectionsMarshal.AsSpan(_nodes))
            node.Self = Math.Max(node.Self, 0);
    }

    /// <summary>Scales all costs so that their sum changes exactly from one total to another.</summary>
    public void Scale(long from, long to)
    {
        long sum = 0, scaledSum = 0;
        foreach (ref var node in CollectionsMarshal.AsSpan(_nodes))
        {
            sum += node.Self;
            node.Self = (long)((Int128)sum * to / from) - scaledSum;
            scaledSum += node.Self;
        }
    }

    /// <summary>Turns all costs into a larger unit. The roundings do not add up.</summary>
    public void Divide(int unit)
    {
        Scale(unit, 1);
        (long sum, long dividedSum) = (0, 0);
        Dictionary<Site, long> divided = [];
        foreach (var (site, cost) in InstructionCosts!.OrderBy(each => each.Key.Address))
        {
            if ((sum += cost) / unit > dividedSum)
                (divided[site], dividedSum) = (sum / unit - dividedSum, sum / unit);
        }

        InstructionCosts = divided;
    }

    /// <summary>Adds a sample whose addresses are listed from the innermost, those in the kernel first. Returns its node.</summary>
    public int Add(ReadOnlySpan<ulong> chain, int kernelFrames, int process, long cost, bool isCut = false)
    {
        int node = isCut ? Child(Root, Site.CutStacks) : Root;
        for (int i = chain.Length - 1; i >= 0; i--)
        {
            // A return address may lie just past its method, so one is subtracted. The first address of each mode is not a return address.
            ulong address = i == 0 || i == kernelFrames ? chain[i] : chain[i] - 1;
            node = Child(node, new Site(address, i < kernelFrames ? Site.Kernel : process));
        }

        AddCost(node, cost);
        return node;
    }

    private readonly record struct Edge(ulong Address, int Process, int Parent)
    {
        public override int GetHashCode() => (int)(((Address + ((ulong)(uint)Parent << 40) + (uint)Process) * 0x9E3779B97F4A7C15) >> 32);
    }
}
