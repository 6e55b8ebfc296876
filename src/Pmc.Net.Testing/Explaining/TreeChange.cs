using PmcNet.Profiling;
using PmcNet.Profiling.Recording;

namespace PmcNet.Testing.Explaining;

/// <summary>Compares a run's tree with the costliest nodes of an earlier one. With none, all of the run is growth.</summary>
internal sealed class TreeChange
{
    private readonly RunTree _run;
    private readonly Numbering<string> _oldNames = new();
    private readonly StackNode[] _old;

    // For each node of the run, its earlier total, or null if the baseline does not list it.
    private readonly long?[] _before;

    // A node that the baseline does not list may have cost as much as this.
    private readonly long _unlisted;

    public TreeChange(RunTree run, IReadOnlyList<CallCount> before)
    {
        (_run, _before) = (run, new long?[run.Nodes.Length]);
        _unlisted = before.Count >= CostSummary.MostNodes ? before.Min(call => call.Total) : 0;
        _old = new StackNode[before.Count];
        Dictionary<(int Parent, string Name), int> children = [];
        List<int> path = [];
        for (int i = 0; i < _old.Length; i++)
        {
            path.RemoveRange(before[i].Depth, path.Count - before[i].Depth);
            int parent = path.Count > 0 ? path[^1] : StackTree.Root;
            _old[i] = new StackNode(parent, _oldNames.IndexOf(before[i].Name), before[i].Total, before[i].Calls);
            if (parent != StackTree.Root)
                _old[parent] = _old[parent] with { Self = Math.Max(_old[parent].Self - before[i].Total, 0) };
            children.TryAdd((parent, before[i].Name), i);
            path.Add(i);
        }

        int?[] matches = new int?[run.Nodes.Length];
        for (int i = 0; i < matches.Length; i++)
        {
            int? parent = run.Nodes[i].Parent == StackTree.Root ? StackTree.Root : matches[run.Nodes[i].Parent];
            if (parent is not null && children.TryGetValue((parent.Value, run.NameOf(i)), out int match))
                (matches[i], _before[i]) = (match, before[match].Total);
        }
    }

    /// <summary>The node of one of the user's methods that grew most, and then the calls in which most of that growth lies.</summary>
    public List<int> PathFrom(string method)
    {
        IEnumerable<int> Library(int node) => _run.Children[node].Where(child => !_run.IsOwn(child));
        long OwnGrowth(int node) => Growth(node) - _run.Children[node].Where(_run.IsOwn).Sum(Growth);

        List<int> path = method == RunTree.Outside
            ? [.. Library(StackTree.Root).OrderByDescending(OwnGrowth).Take(1)]
            : [.. Enumerable.Range(0, _before.Length).Where(node => _run.IsOwn(node) && _run.NameOf(node) == method)
                .OrderByDescending(OwnGrowth).Take(1)];
        long enough = path.Count == 0 ? 0 : Math.Max(OwnGrowth(path[0]) / 4, 1);
        while (path.Count > 0 && Library(path[^1]).OrderByDescending(Growth).Take(1).ToArray() is [var next] && Growth(next) >= enough)
            path.Add(next);
        return path;
    }

    /// <summary>Draws the run, against the earlier one if there is one.</summary>
    public void WriteFlameGraph(TextWriter writer)
    {
        // A node that may have been there before, though it is not listed, must not look new. So it counts towards its caller.
        var shown = new StackTree();
        int[] places = new int[_before.Length];
        for (int i = 0; i < places.Length; i++)
        {
            var (parent, frame, self, calls) = _run.Nodes[i];
            places[i] = parent != StackTree.Root && _before[i] is null && _run.Totals[i] <= _unlisted
                ? shown.AddTo(places[parent], self)
                : shown.Add(parent == StackTree.Root ? parent : places[parent], frame, self, calls);
        }

        ProfileData empty =
            ProfileBuilder.Describe(_run.Profile.Event, "")
                with
            { IsExact = true, Notes = _run.Profile.ModelNote is { } note ? [note] : [] };
        var after = new Profile(empty with { Frames = _run.Frames, Stacks = shown.ToArray() });
        FrameData[] frames = Array.ConvertAll(_oldNames.ToArray(), Markers.FrameOf);
        if (_old.Length == 0)
            after.WriteFlameGraph(writer);
        else
            after.Diff(new Profile(empty with { Frames = frames, Stacks = _old })).WriteFlameGraph(writer);
    }

    private long Growth(int node) => _run.Totals[node] - (_before[node] ?? 0);
}
