using System.Runtime.InteropServices;
using PmcNet.Profiling.Symbols;

namespace PmcNet.Profiling.Recording;

/// <summary>Turns a tree of addresses into a tree of methods.</summary>
internal sealed class ProfileBuilder(Func<int, ProcessSymbols> symbolsOf)
{
    private const int MethodsWithCode = 200, LongestCode = 256 << 10;

    private readonly Dictionary<int, ProcessSymbols> _processes = [];
    private readonly Dictionary<Site, Place> _sites = [];
    private readonly Dictionary<(int Process, ulong Start), (int Frame, MethodSource? Source)> _symbols = [];
    private readonly Numbering<FrameData> _frames = new();
    private Numbering<string> _labels = new();
    private IKernelSymbols? _kernel;

    public Func<IKernelSymbols> OpenKernel { get; init; } = () => new KernelSymbols();

    public static ProfileData Describe(string eventName, string unit) => new()
    {
        Event = eventName,
        Unit = unit,
        Architecture = RuntimeInformation.ProcessArchitecture.ToString().ToLowerInvariant(),
        IsExact = false,
        Samples = 0,
        LostSamples = 0,
        Notes = [],
        Frames = [],
        Stacks = [],
        Code = [],
    };

    public static string ChangedNote(IEnumerable<string> modules) =>
        $"Functions of {string.Join(", ", modules.Order(StringComparer.Ordinal))} have no names, because no readable file here has the "
        + "build id that was recorded. Add the right file with pmc buildid-cache --add, or run pmc archive where it was recorded.";

    /// <summary>Fills in the frames, stacks and code of a description, and adds notes on missing names.</summary>
    public Profile Build(AddressTree tree, ProfileData description)
    {
        _labels = tree.Labels;
        using var sources = new SourceFinder();
        var stacks = new StackTree();
        Dictionary<Site, long> ownCosts = [];
        int[] merged = new int[tree.Nodes.Length];
        long[] totals = tree.Totals();
        bool[] hasRun = new bool[merged.Length];
        foreach (int executed in tree.Executed)
        {
            for (int node = executed; node != AddressTree.Root && !hasRun[node]; node = tree.Nodes[node].Parent)
                hasRun[node] = true;
        }

        for (int i = 0; i < merged.Length; i++)
        {
            // These are the calls that start and stop an exact profile.
            if (totals[i] == 0 && !hasRun[i] && description.IsExact)
                continue;

            var (parent, site, self) = tree.Nodes[i];
            (int caller, Place place) = (parent < 0 ? StackTree.Root : merged[parent], Resolve(site, sources));

            // Nested calls within a library that has no names are merged, since their frames would all look the same.
            merged[i] = caller != StackTree.Root && stacks[caller].Frame == place.Frame && place.Symbol.Start == 0
                ? stacks.AddTo(caller, self)
                : stacks.Add(caller, place.Frame, self, tree.Calls.GetValueOrDefault(i));
            if (self > 0)
                CollectionsMarshal.GetValueRefOrAddDefault(ownCosts, site, out _) += self;
        }

        ownCosts = tree.InstructionCosts ?? ownCosts;
        foreach (Site site in ownCosts.Keys)
            Resolve(site, sources);
        (FrameData[] frames, StackNode[] nodes) = (_frames.ToArray(), stacks.ToArray());
        string[] folded = stacks.HasFolded ? [StackTree.FoldedNote] : [];
        return new Profile(
            description with
            {
                Frames = frames,
                Stacks = nodes,
                Code = [.. CodeOf(ownCosts)],
                Lines = LinesOf(tree, merged, totals, nodes, ownCosts),
                Notes = [.. description.Notes, .. folded, .. Notes(frames, nodes), .. sources.Notes],
            });
    }

    /// <summary>The index of the frame that an address of the tree has in the profile.</summary>
    public int FrameOf(Site site) => _sites[site].Frame;

    private Place Resolve(Site site, SourceFinder sources)
    {
        if (_sites.TryGetValue(site, out Place known))
            return known;

        Symbol symbol = site == Site.NotSampled ? new Symbol(0, 0, () => Markers.FrameOf(Markers.NotSampled))
            : site == Site.CutStacks ? new Symbol(0, 0, () => Markers.FrameOf(Markers.CutStacks))
            : site.IsLabel ? Symbol.Nameless(_labels[(int)site.Address], "", FrameKind.Unknown)
            : site.Process == Site.Kernel ? (_kernel ??= OpenKernel()).Find(site.Address)
            : ProcessOf(site.Process).Find(site.Address);
        if (symbol.Start == 0 || !_symbols.TryGetValue((site.Process, symbol.Start), out var method))
        {
            MethodSource? source = symbol.Body is null ? null : sources.Find(symbol.Body, ProcessOf(site.Process).Root);
            _symbols[(site.Process, symbol.Start)] = method = (_frames.IndexOf(symbol.Describe() with { Source = source?.Place }), source);
        }

        return _sites[site] = new Place(method.Frame, symbol, method.Source, (int)(site.Address - symbol.Start));
    }

    /// <summary>The tree of methods has lost the call sites, so the lines of calls come from the tree of addresses.</summary>
    private LineCost[] LinesOf(AddressTree tree, int[] merged, long[] totals, StackNode[] nodes, Dictionary<Site, long> ownCosts)
    {
        var lines = new LineTable();
        foreach (var (site, cost) in ownCosts)
        {
            if (_sites[site] is { Line: > 0 } place)
                lines.Add(new LineCost(place.Frame, place.Line, LineCost.Itself, cost, 0));
        }

        bool[] outermost = StackTree.Outermost(nodes, _frames.Count);
        for (int i = 0; i < merged.Length; i++)
        {
            int parent = tree.Nodes[i].Parent;
            if (parent >= 0 && totals[i] > 0 && merged[i] != merged[parent])
            {
                Place caller = _sites[tree.Nodes[parent].Site];
                (long cost, long calls) = (outermost[merged[i]] ? totals[i] : 0, tree.Calls.GetValueOrDefault(i));
                lines.Add(new LineCost(caller.Frame, caller.CallLine, nodes[merged[i]].Frame, cost, calls));
            }
        }

        return lines.ToArray();
    }

    private ProcessSymbols ProcessOf(int id) =>
        _processes.TryGetValue(id, out ProcessSymbols? known) ? known : _processes[id] = symbolsOf(id);

    private IEnumerable<CodeData> CodeOf(Dictionary<Site, long> ownCosts) =>
        from method in ownCosts.Where(cost => _sites[cost.Key].Symbol.Length is > 0 and <= LongestCode)
            .GroupBy(cost => _sites[cost.Key].Frame).OrderByDescending(method => method.Sum(cost => cost.Value)).Take(MethodsWithCode)
        from version in method.OrderBy(cost => cost.Key.Address).GroupBy(cost => (cost.Key.Process, _sites[cost.Key].Symbol.Start))
        let place = _sites[version.First().Key]
        let symbol = place.Symbol
        let bytes = ProcessOf(version.Key.Process).ReadCode(symbol.Start, (int)symbol.Length)
        where bytes is not null
        select new CodeData(
            method.Key, symbol.Version, symbol.Start, bytes, [.. version.Select(cost => (int)(cost.Key.Address - symbol.Start))],
            [.. version.Select(cost => cost.Value)], place.Source?.Starts is [_, ..] starts ? starts : null);

    private IEnumerable<string> Notes(FrameData[] frames, StackNode[] stacks)
    {
        const double WorthMentioning = 0.02;
        const int ProcessesListed = 10;
        foreach (var alike in _processes.Values.Where(process => process.ManagedNamesGap is not null).GroupBy(p => p.ManagedNamesGap))
        {
            string[] labels = [.. alike.Select(process => process.Label).Distinct()];
            string list = string.Join(", ", labels.Take(ProcessesListed))
                + (labels.Length > ProcessesListed ? FormattableString.Invariant($" and {labels.Length - ProcessesListed} more") : "");
            yield return labels.Length == 1
                ? $"Managed methods of process {list} lack names. {alike.Key}"
                : $"Managed methods of the processes {list} lack names. For each: {alike.Key}";
        }

        if (_kernel?.Gap is { } gap)
            yield return $"The kernel's functions have no names, because {gap}";

        HashSet<string> changed = [.. _processes.Values.SelectMany(process => process.ChangedModules)];
        if (changed.Count > 0)
            yield return ChangedNote(changed);

        double total = stacks.Sum(node => node.Self);
        ILookup<bool, string> nameless = stacks
            .Where(node => frames[node.Frame] is { Kind: FrameKind.Unknown, Module: [_, ..] module } && !changed.Contains(module))
            .GroupBy(node => frames[node.Frame].Module).Where(library => library.Sum(node => node.Self) > total * WorthMentioning)
            .ToLookup(library => _processes.Values.Any(process => process.UnreadModules.Contains(library.Key)), library => library.Key);
        if (nameless.Contains(false))
        {
            yield return $"Functions of {string.Join(", ", nameless[false])} have no names, because the symbols are stripped. Install the "
                + "debug package, keep a NativeAOT program's .dbg file beside it, or run dotnet-symbol on the runtime's libraries.";
        }

        if (nameless.Contains(true))
        {
            yield return $"Functions of {string.Join(", ", nameless[true])} have no names, because the file is gone or unreadable, "
                + FormattableString.Invariant($"or is not a 64-bit ELF file of at most {ElfFile.MaxBytes >> 30} GiB.");
        }
    }

    /// <summary>What is known of an address.</summary>
    private readonly record struct Place(int Frame, Symbol Symbol, MethodSource? Source, int Offset)
    {
        /// <summary>0 if it has none.</summary>
        public int Line => Source?.LineAt(Offset) ?? 0;

        /// <summary>A tail call is made from an epilog, which has no line, so it gets the one before.</summary>
        public int CallLine => Source?.LineAtOrBefore(Offset) ?? 0;
    }
}
