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
}

/// <summary>Adds up samples by stack, so that memory grows with the number of distinct stacks and not with that of samples.</summary>
internal sealed class AddressTree
{
    public const int Root = -1;

    private readonly Dictionary<Edge, int> _children = [];
    private readonly List<(int Parent, Site Site, long Self)> _nodes = [];

    /// <summary>A node's parent comes before it.</summary>
    public ReadOnlySpan<(int Parent, Site Site, long Self)> Nodes => CollectionsMarshal.AsSpan(_nodes);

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

    /// <summary>Adds a sample whose addresses are listed from the innermost, those in the kernel first.</summary>
    public void Add(ReadOnlySpan<ulong> chain, int kernelFrames, int process, long cost, bool isCut = false)
    {
        int node = isCut ? Child(Root, Site.CutStacks) : Root;
        for (int i = chain.Length - 1; i >= 0; i--)
        {
            // A return address may lie just past its method, so one is subtracted. The first address of each mode is not a return address.
            ulong address = i == 0 || i == kernelFrames ? chain[i] : chain[i] - 1;
            node = Child(node, new Site(address, i < kernelFrames ? Site.Kernel : process));
        }

        AddCost(node, cost);
    }

    private readonly record struct Edge(ulong Address, int Process, int Parent)
    {
        public override int GetHashCode() => (int)(((Address + ((ulong)(uint)Parent << 40) + (uint)Process) * 0x9E3779B97F4A7C15) >> 32);
    }
}
