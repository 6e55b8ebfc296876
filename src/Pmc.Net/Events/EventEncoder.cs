using System.Globalization;
using System.Text.RegularExpressions;
using PmcNet.Events;

namespace PmcNet;

/// <summary>Turns event strings into <c>perf_event_attr</c> fields for one machine. Thread-safe.</summary>
public sealed class EventEncoder(Machine machine)
{
    internal static EventEncoder Default { get; } = new(Machine.Current);

    /// <summary>Gives the kernel events that a string stands for, as perf does.</summary>
    public IReadOnlyList<EncodedEvent> Encode(string events) => [.. Resolve(events).Events.SelectMany(e => e.Parts)];

    internal EventSet Resolve(string text, Func<string, string?>? findVirtualCounter = null, IEnumerable<string>? virtualCounterNames = null)
    {
        var events = new List<RequestedEvent>();
        int groups = 0;
        for (int at = 0; at <= text.Length;)
        {
            Match item = Regex.Match(text[at..], @"^\s*(?:\{(?<list>[^{}]+)\}(?::(?<all>\w+))?|(?<list>[^{},]+))\s*(?=,|$)");
            if (!item.Success)
                throw new EventSyntaxException("Expected an event.", text, at);
            string[] members = item.Groups["list"].Value.Split(',', StringSplitOptions.TrimEntries);
            int? group = members.Length > 1 ? groups++ : null;
            foreach (string member in members)
                events.Add(One(member, item.Groups["all"].Value, group, text, text.IndexOf(member, at, StringComparison.Ordinal)));
            at += item.Length + 1;
        }

        return new EventSet(text, events);

        RequestedEvent One(string typed, string modifiers, int? group, string text, int at)
        {
            string[] pieces = typed.Split(':');
            string name = pieces[0];
            ulong period = 0;
            foreach (string piece in pieces[1..])
            {
                if (piece.StartsWith("ebs=", StringComparison.Ordinal) && ulong.TryParse(piece[4..], CultureInfo.InvariantCulture, out period))
                    typed = typed.Replace(":" + piece, "", StringComparison.Ordinal);
                else
                    modifiers += piece;
            }

            if (modifiers.Any(m => !"ukhW".Contains(m)))
                throw new EventSyntaxException("Unknown modifier.", text, at + name.Length);
            bool levels = modifiers.Any(m => m != 'W');
            var result = new RequestedEvent { Name = typed, Group = group, IsWeakGroup = modifiers.Contains('W'), HasPrivilegeModifier = levels, SamplePeriod = period };
            if (GenericEvents.FindTool(name) is { } tool)
                return result with { Kind = RequestedEventKind.Tool, CanonicalName = tool };

            GenericEvent? known = GenericEvents.Find(name switch
            {
                "instr" => "instructions",
                "llc_misses" => "cache-misses",
                "llc_references" => "cache-references",
                "branch_instr_retired" => "branches",
                _ => name,
            }) ?? CacheEvents.Find(name);
            ulong config = known?.Config ?? 0;
            if (known is null && !(Regex.Match(name, "^(?:r|0x)(.+)$") is { Success: true } raw
                && ulong.TryParse(raw.Groups[1].Value, NumberStyles.AllowHexSpecifier, CultureInfo.InvariantCulture, out config)))
            {
                return findVirtualCounter?.Invoke(name) is { } counter
                    ? result with { Kind = RequestedEventKind.Virtual, CanonicalName = counter }
                    : throw new EventSyntaxException($"Unknown event '{name}'.", text, at, Spelling.Nearest(name, GenericEvents.Named.Select(e => e.Name).Concat(virtualCounterNames ?? [])));
            }

            bool core = known?.Type != GenericEvents.Software;
            var part = new EncodedEvent
            {
                Name = typed, Type = known?.Type ?? GenericEvents.Raw, Config = config, Group = group, IsCore = core, SamplePeriod = period,
                ExcludeUser = levels && !modifiers.Contains('u'), ExcludeKernel = levels && !modifiers.Contains('k'),
                ExcludeHypervisor = levels && !modifiers.Contains('h'), ExcludeGuest = !levels || modifiers.Contains('u'),
                UserReadConfig1 = core && machine.HasCorePmu ? machine.Cores[0].UserReadConfig1 : 0,
            };
            return result with
            {
                CanonicalName = known?.Name,
                Parts = !core || !machine.IsHybrid ? [part] : [.. machine.Cores.Select(pmu => part with
                {
                    Pmu = pmu.Name, HybridCpus = pmu.Cpus, Type = known?.Type ?? pmu.Type, Config = known is null ? config : config | ((ulong)pmu.Type << 32),
                })],
            };
        }
    }
}
