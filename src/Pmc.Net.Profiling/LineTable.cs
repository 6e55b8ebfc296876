using System.Runtime.InteropServices;

namespace PmcNet.Profiling;

/// <summary>Adds up costs by method, line and callee.</summary>
internal sealed class LineTable
{
    private readonly Dictionary<(int Frame, int Line, int Callee), (long Cost, long Calls)> _sums = [];

    /// <summary>A profile's table. One of version 1 has none, but its stacks still say which method called which.</summary>
    public static LineCost[] Of(ProfileData data)
    {
        if (data.Lines is not null)
            return data.Lines;

        var table = new LineTable();
        StackNode[] nodes = data.Stacks;
        (long[] totals, bool[] outermost) = (StackTree.Totals(nodes), StackTree.Outermost(nodes, data.Frames.Length));
        for (int i = 0; i < nodes.Length; i++)
        {
            if (nodes[i].Parent != StackTree.Root)
                table.Add(new LineCost(nodes[nodes[i].Parent].Frame, 0, nodes[i].Frame, outermost[i] ? totals[i] : 0, nodes[i].Calls));
        }

        return table.ToArray();
    }

    public void Add(LineCost line)
    {
        if (line is { Cost: 0, Calls: 0 })
            return;

        ref var sum = ref CollectionsMarshal.GetValueRefOrAddDefault(_sums, (line.Frame, line.Line, line.Callee), out _);
        sum = (sum.Cost + line.Cost, sum.Calls + line.Calls);
    }

    public LineCost[] ToArray() => [.. _sums.OrderBy(sum => sum.Key)
        .Select(sum => new LineCost(sum.Key.Frame, sum.Key.Line, sum.Key.Callee, sum.Value.Cost, sum.Value.Calls))];
}
