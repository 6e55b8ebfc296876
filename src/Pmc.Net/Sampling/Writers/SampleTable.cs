using PmcNet.Events;
using PmcNet.Machines;

namespace PmcNet.Sampling;

/// <summary>PMCTrack's table.</summary>
internal sealed class SampleTable : SampleLayoutWriter
{
    private readonly SampleWriterOptions _options;
    private readonly bool _isExtended;
    private readonly Column[] _counters, _virtuals;

    public SampleTable(TextWriter output, SamplingPlan plan, SampleWriterOptions options)
        : base(output, plan)
    {
        (_options, _isExtended) = (options, options.Extended || plan.Sets.Length > 1);
        Dictionary<int, int>[] placed = [.. plan.Sets.Select(set => Place(set.Counting.Set, plan.Host.Machine))];
        _counters = [.. from counter in placed.SelectMany(set => set.Keys).Distinct().Order()
                        select new Column(
                            FormattableString.Invariant($"pmc{counter}"), [.. placed.Select(set => set.GetValueOrDefault(counter, -1))])];

        List<RequestedEvent>[] sets = [.. plan.Sets.Select(set => set.Counting.Set.Events.ToList())];
        _virtuals = [.. sets.SelectMany(set => set).Where(e => e.Kind != RequestedEventKind.Perf).Select(e => e.CanonicalName)
            .Distinct().Select(
            (name, i) => new Column(
                FormattableString.Invariant($"virt{i}"), [.. sets.Select(set =>
                    set.FindIndex(e => e.Kind != RequestedEventKind.Perf && e.CanonicalName == name))]))];
    }

    public override void WriteHeader()
    {
        if (_options.ShowMappings)
            WriteMappings();

        Line.Append(Plan.Target.FollowsThreads ? "nsample    pid" : "nsample    cpu")
            .Append(_isExtended ? " coretype expid      event" : "      event");
        Array.ForEach(_counters, column => Line.Append(Invariant, $" {column.Name,13}"));
        Line.Append(_options.ShowElapsed ? "     etime_us" : "");
        Array.ForEach(_virtuals, column => Line.Append(Invariant, $" {column.Name,13}"));
        EndLine();
    }

    public override void Write(SampleRow row)
    {
        Cell(row.Number, 7);
        Cell(Plan.Target.FollowsThreads ? row.ThreadId ?? row.ProcessId : row.Cpu, 6);
        if (_isExtended)
        {
            Cell(CoreTypeOf(row.Cpu), 8);
            Cell(row.SetId, 5);
        }

        Line.Append(Invariant, $"{NameOf(row.Kind),10} ");
        Cells(row, _counters);
        if (_options.ShowElapsed)
            Cell(row.ElapsedNanoseconds / 1000, 12);
        Cells(row, _virtuals);
        EndLine();
    }

    /// <summary>The position of the event on each counter. Those that PMCTrack could not place take the next free numbers.</summary>
    private static Dictionary<int, int> Place(EventSet set, Machine machine)
    {
        CoreModel core = machine.CoreModels[0];
        int[] counted = [.. Enumerable.Range(0, set.Events.Count).Where(i => set.Events[i].Kind == RequestedEventKind.Perf)];
        List<(int Index, CounterSetting Setting)> expressible = [];
        foreach (int index in counted.Where(_ => core.Design != CoreDesign.Unknown))
        {
            RequestedEvent plain = set.Events[index].WithSampling(0, 0);
            try
            {
                if (plain.Parts.FirstOrDefault(part => part.HybridCpus is null || part.Pmu == core.Pmu?.Name) is { } part)
                    expressible.Add((index, new CounterSetting(plain with { Parts = [part] }, part, core, set.Text)));
            }
            catch (EventSyntaxException)
            {
                // PMCTrack has no notation for this event, so it gets the next free number below.
            }
        }

        Dictionary<int, int> placed = [];
        foreach (var (counter, label) in Assign([.. expressible.Select(e => e.Setting.Event)], set.Text, machine))
        {
            if (expressible.FindIndex(e => e.Setting.Label == label && !placed.ContainsValue(e.Index)) is >= 0 and int found)
                placed[counter] = expressible[found].Index;
        }

        int next = core.Design == CoreDesign.Unknown ? 0 : core.FirstGeneralCounter;
        foreach (int index in counted.Except(placed.Values).ToList())
        {
            while (!placed.TryAdd(next, index))
                next++;
        }

        return placed;
    }

    private static IReadOnlyDictionary<int, string> Assign(RequestedEvent[] events, string text, Machine machine)
    {
        try
        {
            if (events.Length > 0 && CounterAssigner.Assign(new EventSet(text, events), machine) is [var first, ..])
                return first.Counters;
        }
        catch (EventSyntaxException)
        {
            // The string names a counter that this CPU lacks. The numbers only label columns, so this is no error.
        }

        return new Dictionary<int, string>();
    }

    private int? CoreTypeOf(int? cpu)
    {
        Machine machine = Plan.Host.Machine;
        for (int type = 0; type < machine.CoreModels.Count; type++)
        {
            if (machine.CoreModels.Count == 1 || (cpu is { } known && machine.CoreModels[type].Pmu?.Cpus?.Contains(known) == true))
                return type;
        }

        return null;
    }

    private void WriteMappings()
    {
        Line.Append("[Event-to-counter mappings]");
        EndLine();
        foreach (Column column in _counters.Concat(_virtuals))
        {
            var names = column.Positions.Select((position, set) => (position, set)).Where(use => use.position >= 0)
                .Select(use => (Name: Plan.Sets[use.set].Counting.Counters[use.position].Name.ReplaceLineEndings(" "), Set: use.set));
            Line.Append(column.Name).Append('=').AppendJoin(',', Plan.Sets.Length == 1 || _virtuals.Contains(column)
                ? [names.First().Name]
                : names.Select(use => FormattableString.Invariant($"{use.Name}({use.Set})")));
            EndLine();
        }

        Line.Append("[Event counts]");
        EndLine();
    }

    private void Cells(SampleRow row, Column[] columns)
    {
        foreach (Column column in columns)
        {
            Cell(
                column.Positions[row.SetId] is >= 0 and int position && row[position] is { HasValue: true } value ? value.Value : null, 13);
        }
    }

    private void Cell(long? number, int width)
    {
        Span<char> digits = stackalloc char[20];
        int length = 1;
        digits[0] = '-';
        number?.TryFormat(digits, out length, provider: Invariant);
        Line.Append(' ', Math.Max(width - length, 0)).Append(digits[..length]).Append(' ');
    }

    /// <param name="Name">Its heading.</param>
    /// <param name="Positions">For each set, the position of the column's event, or -1.</param>
    private sealed record Column(string Name, int[] Positions);
}
