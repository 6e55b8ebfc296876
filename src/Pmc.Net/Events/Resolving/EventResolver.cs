using PmcNet.Machines;

namespace PmcNet.Events;

/// <summary>Resolves one event string against a machine. This part walks the list and applies modifiers and groups.</summary>
internal sealed partial class EventResolver(Machine machine, VendorTables tables, string text)
{
    public const int MostParts = 8192;

    private static readonly RequestedEvent Blank = new() { Name = "" };

    public Func<string, string?>? FindVirtualCounter { get; init; }

    public IEnumerable<string>? VirtualCounterNames { get; init; }

    /// <summary>Encodes even if the machine exposes no PMU, for codes that are only displayed.</summary>
    public bool AssumesPmu { get; init; }

    /// <summary>Marks an event as unavailable, instead of throwing, if a shortage keeps sysfs or a table from being read.</summary>
    public bool ToleratesShortage { get; init; }

    public EventSet Resolve()
    {
        List<EntrySyntax> entries = EventParser.Parse(text);
        var tokens = new RawTokens(entries, text);
        var events = new List<RequestedEvent>();
        int groups = 0, parts = 0;
        foreach (EntrySyntax entry in entries)
        {
            int first = events.Count;
            string groupModifiers = Modifiers.Check(entry.Modifiers, text);
            foreach (EventSyntax item in entry.Events)
            {
                if (!RawTokens.IsEvent(item))
                    continue;

                Match match = IdentifyOrDefer(item);
                foreach (RequestedEvent found in match.Events)
                {
                    events.Add(Finish(found, item, match.SuffixesUsed, tokens, groupModifiers, leadsGroup: events.Count == first));
                    if ((parts += Math.Max(1, events[^1].Parts.Count)) > MostParts)
                        throw Error($"An event string may stand for {MostParts} events at most.", item.Head);
                }
            }

            if (entry.IsGroup && events.Count - first > 1)
            {
                for (int i = first; i < events.Count; i++)
                    events[i] = events[i].InGroup(groups);
                groups++;
            }
        }

        return events.Count > 0 ? new EventSet(text, events) : throw new EventSyntaxException("The string names no event.", text, 0);
    }

    private Match IdentifyOrDefer(EventSyntax item)
    {
        try
        {
            return Identify(item);
        }
        catch (PmcException e) when (ToleratesShortage && Sysfs.IsShortage(e))
        {
            int ownSuffixes = item.Terms is null ? item.Suffixes.Reverse().TakeWhile(IsOwnSuffix).Count() : 0;
            return new Match([Unsupported(Blank, e.Message) with { Shortage = e }], item.Suffixes.Count - ownSuffixes);
        }
    }

    private RequestedEvent Finish(
        RequestedEvent e, EventSyntax item, int suffixesUsed, RawTokens tokens, string groupModifiers, bool leadsGroup)
    {
        var (letters, flagTerms) = SplitSuffixes(item, suffixesUsed);

        // An unsupported event keeps its name= and period, so that callers can still look it up by name and read the reason.
        if (e.UnsupportedReason is not null && item.Terms is not null)
            e = WithCommonTerms(e, [.. item.Terms.Where(IsCommon)]);

        string name = e.Name.Length > 0 ? e.Name : NameAsTyped(item, flagTerms);
        int? counter = RawTokens.CounterOf(item);
        if (counter is not null)
            flagTerms.AddRange(tokens.FlagsOf(counter.Value));
        if (tokens.CoreType is not null && !flagTerms.Exists(flag => flag.Is("coretype")))
            flagTerms.Add(tokens.CoreType);

        CounterFlags flags = flagTerms.Count == 0 ? CounterFlags.None : CounterFlags.Parse(flagTerms, text);
        string own = Modifiers.Check(letters, text) + (flagTerms.Count == 0 ? "" : PrivilegeLetters(flags, letters));
        string all = own + groupModifiers;
        e = e with
        {
            Name = name,
            Text = text[item.Head.Position..item.End],
            Position = item.Head.Position,
            Flags = flags,
            RawCounter = counter
        };
        if (e.Code is { } code)
            e = FromCode(e, code);
        if (flagTerms.Count > 0)
            e = ApplyFlags(e, item);
        if (all.Contains('R'))
            e = Unsupported(e, "Retirement latencies (the R modifier) are not supported.");

        var parts = new EncodedEvent[e.Parts.Count];
        for (int i = 0; i < parts.Length; i++)
        {
            parts[i] = Modifiers.Apply(e.Parts[i] with { Name = name }, own, groupModifiers, leadsGroup);
            if (Modifiers.IsTooPrecise(parts[i]))
                throw Error("The highest precision is ppp.", letters ?? item.Head);
        }

        return e with
        {
            Parts = parts,
            CanonicalName = e.Kind == RequestedEventKind.Perf ? MeaningOf(parts) : e.CanonicalName,
            IsWeakGroup = all.Contains('W'),
            HasPrivilegeModifier = e.HasPrivilegeModifier || Modifiers.ChoosePrivilege(all),
        };
    }

    /// <summary>Sorts what follows an event's name into perf's modifiers and PMCTrack's flags.</summary>
    private (Word? Letters, List<Term> Flags) SplitSuffixes(EventSyntax item, int used)
    {
        if (item.Terms is not null && used < item.Suffixes.Count)
            throw Error("Modifiers and flags go after the closing '/'.", item.Suffixes[used].Key);

        Word? letters = item.Modifiers;
        var flags = new List<Term>();
        IReadOnlyList<Term> suffixes = item.Terms is null ? item.Suffixes : item.Flags;
        for (int i = item.Terms is null ? used : 0; i < suffixes.Count; i++)
        {
            Word key = suffixes[i].Key;
            if (suffixes[i].Value is not null || CounterFlags.IsFlag(key.Text))
                flags.Add(suffixes[i]);
            else if (FlagsNear(key.Text) is [_, ..] nearest)
                throw Error($"Unknown flag '{key}'.", key, nearest);
            else if (item.Terms is not null)
                throw Error("After a closing '/', modifiers follow without a colon.", key);
            else
                letters = letters is null ? key : throw Error("An event's modifiers are written together, as in ':uk'.", key);
        }

        return (letters, flags);

        static string[] FlagsNear(string word) =>
            word.Length > 2 && !Modifiers.AreLetters(word) ? Spelling.Nearest(word, CounterFlags.Names) : [];
    }

    /// <summary>The text of the event, without the flags that do not change what it counts.</summary>
    private string NameAsTyped(EventSyntax item, List<Term> flags)
    {
        int start = item.Head.Position;
        string name = text[start..(item.Value is null ? item.End : item.Head.End)];
        for (int i = flags.Count - 1; i >= 0; i--)
        {
            if (flags[i].Is("ebs") || flags[i].Is("pmc"))
            {
                int colon = text.LastIndexOf(':', flags[i].Key.Position);
                name = name.Remove(colon - start, flags[i].End - colon);
            }
        }

        return name.TrimEnd();
    }

    /// <summary>The name of the generic event that the parts together count, or null. It compares codes, not spellings.</summary>
    private string? MeaningOf(EncodedEvent[] parts)
    {
        string? meaning = null;
        foreach (EncodedEvent part in parts)
        {
            string? own = GenericEvents.Find(part.Type, part.Config)?.Name;
            if (own is null && part.IsCore && machine.CoreModelOf(part.Pmu) is var core)
                own = part.Config1 == 0 || core.Is(CoreDesign.Arm) && part.Config1 <= 3 ? core.GenericNameOf(part.Config) : null;

            bool missesCores = part.HybridCpus is not null && parts.Length != machine.Cores.Count;
            if (own is null || missesCores || (meaning is not null && meaning != own))
                return null;
            meaning = own;
        }

        return meaning;
    }

    private static RequestedEvent Unsupported(RequestedEvent e, string reason) => e with { Parts = [], UnsupportedReason = reason };

    private static RequestedEvent NeedsPmu(Word name) =>
        Unsupported(Blank, $"'{name}' needs the CPU's PMU, which this machine does not expose.");

    private EventSyntaxException Error(string problem, Word at, IReadOnlyList<string>? nearest = null) =>
        new(problem, text, at.Position, nearest);

    /// <summary>What an item names, before its modifiers and flags: one event or, for a tracepoint glob, several.</summary>
    private readonly record struct Match(IReadOnlyList<RequestedEvent> Events, int SuffixesUsed = 0);
}
