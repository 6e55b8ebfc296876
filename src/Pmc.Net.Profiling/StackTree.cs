using System.Runtime.InteropServices;
using PmcNet.Profiling.Formats;

namespace PmcNet.Profiling;

/// <summary>Builds and walks a tree of stacks. Trees are deep and large, so each walk takes linear time and none is recursive.</summary>
internal sealed class StackTree
{
    public const int Root = -1;

    public static readonly string FoldedNote = FormattableString.Invariant(
        $"Calls that are more than {ProfileFlaws.MaxDepth:N0} deep count towards their caller at that depth.");

    private readonly List<StackNode> _nodes = [];
    private readonly List<int> _depths = [];
    private readonly Dictionary<(int Parent, int Frame), int> _children = [];

    /// <summary>Whether a stack was deeper than a profile may be.</summary>
    public bool HasFolded { get; private set; }

    public StackNode this[int node] => _nodes[node];

    /// <summary>Each node's cost with that of its callees.</summary>
    public static long[] Totals(StackNode[] nodes)
    {
        long[] totals = new long[nodes.Length];
        for (int i = nodes.Length - 1; i >= 0; i--)
        {
            totals[i] += nodes[i].Self;
            if (nodes[i].Parent != Root)
                totals[nodes[i].Parent] += totals[i];
        }

        return totals;
    }

    /// <summary>For each node, whether none of its callers has its frame. A recursive method's total counts only those nodes.</summary>
    public static bool[] Outermost(StackNode[] nodes, int frames)
    {
        bool[] outermost = new bool[nodes.Length];
        int[] active = new int[frames];
        foreach (var (node, enters) in Walk(nodes))
        {
            if (enters)
                outermost[node] = active[nodes[node].Frame]++ == 0;
            else
                active[nodes[node].Frame]--;
        }

        return outermost;
    }

    /// <summary>Enters each node, walks its children in their order, and leaves it.</summary>
    public static IEnumerable<(int Node, bool Enters)> Walk(StackNode[] nodes)
    {
        const int None = -1;

        // The root's first child is at index 0, so each node's is one further on.
        int[] firstChild = new int[nodes.Length + 1], nextSibling = new int[nodes.Length];
        Array.Fill(firstChild, None);
        for (int i = nodes.Length - 1; i >= 0; i--)
            (nextSibling[i], firstChild[nodes[i].Parent + 1]) = (firstChild[nodes[i].Parent + 1], i);

        for (int current = Root, next = firstChild[0]; next != None || current != Root;)
        {
            if (next != None)
            {
                yield return (next, true);
                (current, next) = (next, firstChild[next + 1]);
            }
            else
            {
                yield return (current, false);
                (current, next) = (nodes[current].Parent, nextSibling[current]);
            }
        }
    }

    /// <summary>Adds to a child of the parent, and returns it. At the greatest depth the parent takes the cost, and is returned.</summary>
    public int Add(int parent, int frame, long self, long calls = 0)
    {
        int depth = parent == Root ? 1 : _depths[parent] + 1;
        if (depth > ProfileFlaws.MaxDepth)
        {
            HasFolded = true;
            return AddTo(parent, self);
        }

        if (_children.TryAdd((parent, frame), _nodes.Count))
        {
            _nodes.Add(new StackNode(parent, frame, 0));
            _depths.Add(depth);
        }

        return AddTo(_children[(parent, frame)], self, calls);
    }

    public int AddTo(int node, long self, long calls = 0)
    {
        ref StackNode sum = ref CollectionsMarshal.AsSpan(_nodes)[node];
        sum = sum with { Self = sum.Self + self, Calls = sum.Calls + calls };
        return node;
    }

    /// <summary>Adds another tree below a node, and returns the place of each of its nodes.</summary>
    public int[] Graft(int below, StackNode[] nodes, int[] frames)
    {
        int[] places = new int[nodes.Length];
        for (int i = 0; i < nodes.Length; i++)
        {
            var (parent, frame, self, calls) = nodes[i];
            places[i] = Add(parent == Root ? below : places[parent], frames[frame], self, calls);
        }

        return places;
    }

    public StackNode[] ToArray() => [.. _nodes];
}
