using System.Runtime.InteropServices;

namespace PmcNet.Profiling.Recording;

/// <summary>A place in some code, as a sample gives it.</summary>
/// <param name="Address">For a caller, an address within its call instruction.</param>
/// <param name="Process">The address space, or <see cref="Kernel"/>.</param>
internal readonly record struct Site(ulong Address, int Process)
{
    public const int Kernel = -1;
}

/// <summary>Adds up samples by stack, so that memory follows the number of distinct stacks and not of samples.</summary>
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

    /// <summary>Adds a sample whose addresses are listed from the innermost, those in the kernel first.</summary>
    public void Add(ReadOnlySpan<ulong> chain, int kernelFrames, int process, long cost)
    {
        int node = Root;
        for (int i = chain.Length - 1; i >= 0; i--)
        {
            // A return address may lie past the end of its method. Where the thread was, in either mode, is no return address.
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
