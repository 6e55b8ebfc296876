using PmcNet.Machines;

namespace PmcNet.Events;

// Breakpoints and tracepoints.
internal sealed partial class EventResolver
{
    private const uint Read = 1, Write = 2, Execute = 4;

    /// <summary><c>mem:ADDRESS[/LENGTH][:ACCESS]</c></summary>
    private Match FromBreakpoint(EventSyntax item)
    {
        Term address = item.Suffixes[0];
        if (address.Key.Text.Length == 0 || address.Value is not null)
            throw EventSyntaxException.Expected("an address", text, address.Key.Position);

        uint access = 0;
        if (item.Suffixes is [_, { Value: null, Key: var letters }, ..] && !Modifiers.AreLetters(letters.Text)
            && letters.Text.All(letter => Spelling.Fold(letter) is 'r' or 'w' or 'x'))
        {
            foreach (char letter in letters.Text)
            {
                uint bit = Spelling.Fold(letter) switch { 'r' => Read, 'w' => Write, _ => Execute };
                access |= (access & bit) == 0 ? bit : throw Error($"The access '{letter}' is given twice.", letters);
            }
        }

        // Like perf, leave it to the kernel to say which lengths and accesses this CPU can watch.
        ulong length = item.Length is { } word ? NumberSyntax.Parse(word, text) : 0;
        EncodedEvent part = NewPart(GenericEvents.Breakpoint, 0) with
        {
            BreakpointType = access == 0 ? Read | Write : access,
            Config1 = NumberSyntax.Parse(address.Key, text),
            Config2 = length != 0 ? length : access == Execute ? 8UL : 4UL,
            SamplePeriod = 1,
        };
        return new Match([WithCommonTerms(Blank with { Parts = [part] }, item.Terms)], SuffixesUsed: access == 0 ? 1 : 2);
    }

    private static Word? TracepointIn(EventSyntax item) =>
        item.Suffixes is [{ Value: null, Key: { Text.Length: > 0 } name }, ..] ? name : null;

    private Match? FindTracepoints(EventSyntax item)
    {
        if (TracepointIn(item) is not { } name || Tracepoints.Open(machine) is not { } tracefs)
            return null;

        bool isGlob = Glob.IsPattern(item.Head.Text) || Glob.IsPattern(name.Text);
        var events = new List<RequestedEvent>();
        foreach (string tracepoint in tracefs.Find(item.Head.Text, name.Text))
        {
            RequestedEvent e = tracefs.ReadId(tracepoint) is { } id
                ? Blank with { Parts = [NewPart(GenericEvents.Tracepoint, id)] }
                : Unsupported(Blank,
                    $"The number of the tracepoint '{tracepoint}' may not be read. Run as root, or give this user access to tracefs.");
            events.Add(WithCommonTerms(e with { Name = isGlob ? tracepoint : "", Mnemonic = tracepoint }, item.Terms));
        }

        return events.Count > 0 ? new Match(events, SuffixesUsed: 1) : null;
    }

    /// <summary>An unknown <c>a:b</c> is an error if tracefs is readable. Otherwise it may be a real tracepoint.</summary>
    private Match? UnlistedTracepoint(EventSyntax item)
    {
        // Subsystems are in lower case, libpfm4's events in capitals.
        if (TracepointIn(item) is not { } name || IsOwnSuffix(item.Suffixes[0]) || item.Head.Text.Contains('.')
            || !(item.Head.Text.Any(char.IsAsciiLetterLower) || Glob.IsPattern(item.Head.Text)))
        {
            return null;
        }

        string typed = $"{item.Head}:{name}";
        if (Tracepoints.Open(machine) is not { } tracefs)
        {
            string reason = $"The tracepoint '{typed}' cannot be looked up: tracefs is not mounted or may not be read. "
                + "As root: mount -t tracefs nodev /sys/kernel/tracing";
            return new Match([WithCommonTerms(Unsupported(Blank, reason), item.Terms)], SuffixesUsed: 1);
        }

        string[] siblings = [.. tracefs.Find(item.Head.Text, "*")];
        string[] nearest = Spelling.Nearest(typed, siblings.Length > 0 ? siblings : tracefs.Find("*", name.Text));
        throw Error($"There is no tracepoint '{typed}'.", siblings.Length > 0 ? name : item.Head, nearest);
    }
}
