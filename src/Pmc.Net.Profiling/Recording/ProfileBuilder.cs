using System.Runtime.InteropServices;
using PmcNet.Profiling.Symbols;

namespace PmcNet.Profiling.Recording;

/// <summary>Turns a tree of addresses into a tree of methods.</summary>
internal sealed class ProfileBuilder(Func<int, ProcessSymbols> symbolsOf)
{
    private const int MethodsWithCode = 200, LongestCode = 256 << 10;

    private readonly Dictionary<int, ProcessSymbols> _processes = [];
    private readonly Dictionary<Site, (int Frame, Symbol Symbol)> _sites = [];
    private readonly Dictionary<(int Process, ulong Start), int> _symbolFrames = [];
    private readonly Dictionary<FrameData, int> _frames = [];
    private KernelSymbols? _kernel;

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

    /// <summary>Fills in the frames, stacks and code of a description, and adds notes on missing names.</summary>
    public Profile Build(AddressTree tree, ProfileData description)
    {
        List<StackNode> stacks = [];
        Dictionary<(int Parent, int Frame), int> children = [];
        Dictionary<Site, long> ownCosts = [];
        int[] merged = new int[tree.Nodes.Length];
        for (int i = 0; i < merged.Length; i++)
        {
            var (parent, site, self) = tree.Nodes[i];
            (int Parent, int Frame) key = (parent < 0 ? -1 : merged[parent], Resolve(site).Frame);
            if (key.Parent >= 0 && stacks[key.Parent].Frame == key.Frame && _sites[site].Symbol.Start == 0)
            {
                // Nested calls within a library that has no names are merged, since their frames would all look the same.
                merged[i] = key.Parent;
            }
            else if (!children.TryGetValue(key, out merged[i]))
            {
                children[key] = merged[i] = stacks.Count;
                stacks.Add(new StackNode(key.Parent, key.Frame, 0));
            }

            stacks[merged[i]] = stacks[merged[i]] with { Self = stacks[merged[i]].Self + self };
            if (self > 0)
                CollectionsMarshal.GetValueRefOrAddDefault(ownCosts, site, out _) += self;
        }

        FrameData[] frames = [.. _frames.OrderBy(frame => frame.Value).Select(frame => frame.Key)];
        return new Profile(
            description with
            {
                Frames = frames,
                Stacks = [.. stacks],
                Code = [.. CodeOf(ownCosts)],
                Notes = [.. description.Notes, .. Notes(frames, stacks)],
            });
    }

    private (int Frame, Symbol Symbol) Resolve(Site site)
    {
        if (_sites.TryGetValue(site, out var known))
            return known;

        Symbol symbol = site == Site.NotSampled ? new Symbol(0, 0, () => Markers.FrameOf(Markers.NotSampled))
            : site == Site.CutStacks ? new Symbol(0, 0, () => Markers.FrameOf(Markers.CutStacks))
            : site.Process == Site.Kernel ? (_kernel ??= new KernelSymbols()).Find(site.Address)
            : ProcessOf(site.Process).Find(site.Address);
        if (symbol.Start == 0 || !_symbolFrames.TryGetValue((site.Process, symbol.Start), out int frame))
        {
            FrameData described = symbol.Describe();
            _frames.TryAdd(described, _frames.Count);
            _symbolFrames[(site.Process, symbol.Start)] = frame = _frames[described];
        }

        return _sites[site] = (frame, symbol);
    }

    private ProcessSymbols ProcessOf(int id) =>
        _processes.TryGetValue(id, out ProcessSymbols? known) ? known : _processes[id] = symbolsOf(id);

    private IEnumerable<CodeData> CodeOf(Dictionary<Site, long> ownCosts) =>
        from method in ownCosts.Where(cost => _sites[cost.Key].Symbol.Length is > 0 and <= LongestCode)
            .GroupBy(cost => _sites[cost.Key].Frame).OrderByDescending(method => method.Sum(cost => cost.Value)).Take(MethodsWithCode)
        from version in method.OrderBy(cost => cost.Key.Address).GroupBy(cost => (cost.Key.Process, _sites[cost.Key].Symbol.Start))
        let symbol = _sites[version.First().Key].Symbol
        let bytes = ProcessOf(version.Key.Process).ReadCode(symbol.Start, (int)symbol.Length)
        where bytes is not null
        select new CodeData(
            method.Key, symbol.Version, symbol.Start, bytes, [.. version.Select(cost => (int)(cost.Key.Address - symbol.Start))],
            [.. version.Select(cost => cost.Value)]);

    private IEnumerable<string> Notes(FrameData[] frames, List<StackNode> stacks)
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

        double total = stacks.Sum(node => node.Self);
        ILookup<bool, string> nameless = stacks.Where(node => frames[node.Frame] is { Kind: FrameKind.Unknown, Module.Length: > 0 })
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
}
