using PmcNet.Profiling;
using PmcNet.Testing.Baselines;

namespace PmcNet.Testing.Explaining;

/// <summary>The tree of calls of one run, without this library's frames. Methods are known by their names, as in a baseline.</summary>
internal sealed class RunTree
{
    /// <summary>Stands for the code that runs below none of the user's methods, such as the thread pool's.</summary>
    public const string Outside = "[outside your methods]";

    private readonly bool[] _isOwn;

    public RunTree(ProfiledRun run, OwnCode own)
    {
        Profile profile = Profile = run.Profile;
        var (names, frames, tree) = (new Numbering<string>(), new List<FrameData>(), new StackTree());
        int[] renumbered = Array.ConvertAll(profile.Data.Frames, frame =>
        {
            int index = names.IndexOf(StableName(frame.Name));
            if (index == frames.Count)
                frames.Add(frame with { Name = names[index] });
            return index;
        });

        StackNode[] all = profile.Data.Stacks;
        int[] places = new int[all.Length];
        for (int i = 0; i < all.Length; i++)
        {
            int parent = all[i].Parent == StackTree.Root ? StackTree.Root : places[all[i].Parent];
            places[i] = OwnCode.IsOurs(profile.Data.Frames[all[i].Frame])
                ? parent
                : tree.Add(parent, renumbered[all[i].Frame], all[i].Self, all[i].Calls);
        }

        // Rounding the running sum keeps the total right, however many nodes only a few of the calls reach.
        long sum = 0;
        long PerCall(long total) => (total + run.Calls / 2) / run.Calls;
        Frames = [.. frames];
        Nodes = Array.ConvertAll(
            tree.ToArray(), node => node with { Self = -PerCall(sum) + PerCall(sum += node.Self), Calls = PerCall(node.Calls) });
        SystemCalls = [.. run.SystemCalls.GroupBy(site => Describe(site.Frames, own), site => site.PerCall)
            .Select(sites => (sites.Key, sites.Sum())).OrderByDescending(site => site.Item2)];
        (Totals, _isOwn) = (StackTree.Totals(Nodes), Array.ConvertAll(Frames, own.Has));
        Children = Enumerable.Range(0, Nodes.Length).ToLookup(node => Nodes[node].Parent);
    }

    public Profile Profile { get; }

    /// <summary>Where the action calls the system, and how often in a call.</summary>
    public (string Place, double PerCall)[] SystemCalls { get; }

    /// <summary>The instructions of the user's methods themselves.</summary>
    public long OwnInstructions => Enumerable.Range(0, Nodes.Length).Where(IsOwn).Sum(node => Nodes[node].Self);

    /// <summary>The calls that the user's methods make, apart from those into the runtime's native code.</summary>
    public long OwnCalls => Nodes.Where(node => node.Parent != StackTree.Root && IsOwn(node.Parent))
        .Where(node => Frames[node.Frame].Kind == FrameKind.Managed).Sum(node => node.Calls);

    public long InCLibrary => Nodes.Where(node => IsCLibrary(Frames[node.Frame].Module)).Sum(node => node.Self);

    public FrameData[] Frames { get; }

    public StackNode[] Nodes { get; }

    public long[] Totals { get; }

    public ILookup<int, int> Children { get; }

    public string NameOf(int node) => Frames[Nodes[node].Frame].Name;

    public bool IsOwn(int node) => _isOwn[Nodes[node].Frame];

    /// <summary>For each node, the nearest at or above it that is one of the user's methods, or the root.</summary>
    public int[] Owners()
    {
        int[] owners = new int[Nodes.Length];
        for (int i = 0; i < owners.Length; i++)
            owners[i] = IsOwn(i) ? i : Nodes[i].Parent == StackTree.Root ? StackTree.Root : owners[Nodes[i].Parent];
        return owners;
    }

    /// <summary>The user's methods, the costliest first. Their costs add up to the whole run's.</summary>
    public OwnCount[] OwnCounts()
    {
        (int[] owners, bool[] outermost) = (Owners(), StackTree.Outermost(Nodes, Frames.Length));
        return [.. Enumerable.Range(0, Nodes.Length).GroupBy(node => owners[node] == StackTree.Root ? Outside : NameOf(owners[node]))
            .Select(nodes => new OwnCount(
                nodes.Key, nodes.Sum(node => Nodes[node].Self),
                nodes.Where(node => IsOwn(node) && outermost[node]).Sum(node => Totals[node]),
                nodes.Where(IsOwn).Sum(node => Nodes[node].Calls)))
            .Select(own => own.Name == Outside ? own with { Total = own.Cost } : own)
            .OrderByDescending(own => own.Cost).ThenBy(own => own.Name, StringComparer.Ordinal)];
    }

    /// <summary>All methods by their own instructions, the costliest first.</summary>
    public MethodCount[] Methods() => [.. Nodes.GroupBy(node => node.Frame, node => node.Self)
        .Select(method => new MethodCount(Frames[method.Key].Name, method.Sum())).Where(method => method.Count > 0)
        .OrderByDescending(method => method.Count)];

    public CostSummary Summarize()
    {
        // A caller costs no less than its callee and comes before it, so it is kept whenever the callee is.
        HashSet<int> kept = [.. Enumerable.Range(0, Nodes.Length).OrderByDescending(node => Totals[node]).Take(CostSummary.MostNodes)];
        IEnumerable<CallCount> Outline(int parent, int depth) =>
            Children[parent].Where(kept.Contains).OrderBy(NameOf, StringComparer.Ordinal)
                .SelectMany(node => Outline(node, depth + 1).Prepend(new CallCount(NameOf(node), depth, Totals[node], Nodes[node].Calls)));

        return new CostSummary(
            [.. OwnCounts().Take(CostSummary.MostOwn).OrderBy(own => own.Name, StringComparer.Ordinal)],
            [.. Outline(StackTree.Root, 0)], []);
    }

    /// <summary>
    /// The file and the line where a method spent most, in its calls of another or else by itself. Null if they are unknown.
    /// </summary>
    public string? PlaceOf(int node, string? callee)
    {
        FrameData[] frames = Profile.Data.Frames;
        FrameData method = Frames[Nodes[node].Frame];
        bool Is(int frame, string? name) => frame >= 0 && frames[frame] is var other && StableName(other.Name) == name;
        int line = LineTable.Of(Profile.Data)
            .Where(cost => cost.Line > 0 && frames[cost.Frame].Source == method.Source)
            .Where(cost => callee is null ? cost.Callee == LineCost.Itself : Is(cost.Callee, callee))
            .Where(cost => Is(cost.Frame, method.Name)).OrderByDescending(cost => cost.Cost).FirstOrDefault().Line;
        return method.Source is { } source ? FormattableString.Invariant($"{source.File}:{(line > 0 ? line : source.Line)}") : null;
    }

    /// <summary>Compiled expressions are numbered in the order in which the process happened to compile them.</summary>
    private static string StableName(string name)
    {
        const string Compiled = "lambda_method";
        return BaselineFormat.OneLine(name.StartsWith(Compiled, StringComparison.Ordinal)
            ? Compiled + name[Compiled.Length..].TrimStart('0', '1', '2', '3', '4', '5', '6', '7', '8', '9')
            : name);
    }

    private static bool IsCLibrary(string module) =>
        module.Split('.', '-') is ["libc" or "libm" or "libpthread" or "ld", _, ..];

    /// <summary>The nearest of the user's methods, what it called, and the function that made the system call.</summary>
    private static string Describe(FrameData[] stack, OwnCode own)
    {
        FrameData[] named = [.. stack.Where((frame, i) => i == 0 || (frame.Kind != FrameKind.Stub && !OwnCode.IsOurs(frame)))];
        int nearest = Array.FindIndex(named, own.Has);
        return string.Join(" > ", new[] { nearest, nearest - 1, 0 }.Where(i => i >= 0).Distinct().Select(i => named[i].Name));
    }
}
