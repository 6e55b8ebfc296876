namespace PmcNet.Events;

/// <summary>
/// Looks up the names in formulas. Constants are folded here, so the events of a branch that is never taken are not
/// opened.
/// </summary>
/// <param name="catalog">Finds other metrics, and resolves the events.</param>
/// <param name="list">The user's list of metrics, which contains their own formulas.</param>
/// <param name="selected">The metrics of that list.</param>
/// <param name="options">How the events will be counted.</param>
internal sealed class MetricBinder(MetricCatalog catalog, string list, IReadOnlyList<MetricDefinition> selected, MetricOptions options)
{
    public const int MaxReferenceDepth = 32, MostSteps = 16_384;

    // One list holds the steps of all metrics, so that one which many others refer to is bound once.
    private readonly List<Step> _steps = [];
    private readonly Dictionary<MetricDefinition, int> _metrics = [];
    private readonly Dictionary<string, int> _events = [];
    private readonly Dictionary<(string, string?), Operand> _constants = [];
    private readonly List<MetricDefinition> _underWay = [];
    private readonly Dictionary<string, MetricDefinition> _own =
        selected.Where(metric => metric.Origin == MetricOrigin.User).ToDictionary(metric => metric.Name, Spelling.Comparer);

    public BoundMetric Bind(MetricDefinition metric)
    {
        int root = Add(new Step(Operation.Multiply, BindFormula(metric), Constant(metric.Scale)));
        var needed = new SortedSet<int> { root };
        for (var pending = new Stack<int>([root]); pending.TryPop(out int index);)
        {
            Step step = _steps[index].Mistake is { } mistake ? throw mistake : _steps[index];
            foreach (int operand in (ReadOnlySpan<int>)[step.A, step.B, step.C])
            {
                if (operand >= 0 && needed.Add(operand))
                    pending.Push(operand);
            }
        }

        if (needed.Count > MostSteps && metric.Origin == MetricOrigin.User)
            throw new EventSyntaxException($"A metric may take {MostSteps} operations at most.", list, metric.Position);
        int[] order = [.. needed];
        return new BoundMetric(metric, Array.ConvertAll(order, index => _steps[index].Renumber(old => Array.BinarySearch(order, old))));
    }

    private int BindFormula(MetricDefinition metric)
    {
        if (_metrics.TryGetValue(metric, out int known))
            return known;
        if (metric.UnavailableReason is { } reason)
            return Missing(reason);

        List<Step> parsed;
        try
        {
            parsed = metric.Origin == MetricOrigin.User
                ? FormulaParser.Parse(list, metric.Position, catalog.IsEventName, out _)
                : FormulaParser.Parse(metric.Formula, catalog.IsEventName);
        }
        catch (EventSyntaxException e) when (metric.File is not null)
        {
            return Missing($"The formula of '{metric.Name}' in '{metric.File}' is malformed at position {e.Position}. {e.Problem}");
        }

        _underWay.Add(metric);
        int[] bound = new int[parsed.Count];
        for (int i = 0; i < bound.Length; i++)
            bound[i] = BindStep(parsed[i].Renumber(index => bound[index]), metric);
        _underWay.RemoveAt(_underWay.Count - 1);
        return _metrics[metric] = bound[^1];
    }

    private int BindStep(Step step, MetricDefinition owner) => step.Operation switch
    {
        Operation.Name => BindName(step, owner),
        Operation.Literal => BindConstant(step, owner),
        Operation.IsCpu => Constant(MachineConstants.IsCpu(step.Text, catalog.Lookup.Machine) ? 1 : 0),
        Operation.HasEvent => Constant(_steps[BindEvent(step, owner)].Operation == Operation.Input ? 1 : 0),
        Operation.SourceCount =>
            BindEvent(step, owner) is var input && _steps[input].Event is { } e ? Constant(Math.Max(1, e.Parts.Count)) : input,
        _ => Add(step),
    };

    private int BindName(Step name, MetricDefinition owner)
    {
        bool isUsers = owner.Origin == MetricOrigin.User;
        MetricDefinition? other = !isUsers ? catalog.FindSibling(name.Text, owner)
            : _own.TryGetValue(name.Text, out MetricDefinition? own) && own != owner ? own
            : MetricCatalog.FindCommon(name.Text);
        if (other is null)
        {
            int input = BindEvent(name, owner);
            if (_steps[input].Event is { } e)
                return Add(new Step(Operation.Multiply, input, Constant(ScaleOf(e))));

            // A name that is not an event may be a metric in another letter case. A user's formula may name any of the machine's.
            if (owner.Origin == MetricOrigin.Vendor)
                other = catalog.Vendor.FirstOrDefault(m => m.Pmu == owner.Pmu && m != owner && Spelling.Same(m.Name, name.Text));
            else if (_steps[input].Mistake is not null)
                other = catalog.All.FirstOrDefault(m => Spelling.Same(m.FullName, name.Text));
            if (other is null)
                return input;
        }

        if (_underWay.Contains(other))
            return Fault($"'{other.Name}' is defined in terms of itself.", name, owner);
        if (_underWay.Count >= MaxReferenceDepth)
            return Fault($"Metrics may refer to one another {MaxReferenceDepth} levels deep at most.", name, owner);

        // Vendors' formulas expect a share as a fraction. Users get the value that they see printed.
        int result = BindFormula(other);
        return isUsers ? Add(new Step(Operation.Multiply, result, Constant(other.Scale))) : result;
    }

    /// <summary>As in perf, <c>duration_time</c> and its like are in seconds, and an alias with a scale is in its unit.</summary>
    private static double ScaleOf(RequestedEvent e) =>
        e.Kind == RequestedEventKind.Tool ? 1e-9 : e.Parts is [var part, ..] ? part.Scale : 1;

    private int BindEvent(Step name, MetricDefinition owner)
    {
        string text = owner.Pmu is not null && name.Text.StartsWith("cpu/", StringComparison.Ordinal)
            ? owner.Pmu + name.Text[3..]
            : name.Text;
        string key = $"{owner.Origin == MetricOrigin.User} {owner.Pmu} {text}";
        if (_events.TryGetValue(key, out int known))
            return known;

        try
        {
            RequestedEvent e = Resolve(text);
            if (owner.Pmu is not null && e.Parts.Any(part => part.HybridCpus is not null) && !text.Contains('/')
                && text.Split(':', 2) is var pieces)
            {
                e = Resolve($"{owner.Pmu}/{pieces[0]}/{pieces.ElementAtOrDefault(1)}");
            }

            return _events[key] = e.UnsupportedReason is { } reason ? Missing(reason) : Add(new Step(Operation.Input) { Event = e });
        }
        catch (EventSyntaxException e)
        {
            string problem = owner.Origin == MetricOrigin.User
                ? e.Problem
                : $"It needs the event '{text}', which this machine does not have.";
            return _events[key] = Fault(problem, name, owner, e.Suggestions);
        }
    }

    private RequestedEvent Resolve(string text) =>
        catalog.Lookup.ResolveAsTyped(text, options.FindVirtualCounter, options.VirtualCounterNames).Events is [var only]
            ? options.Adjust?.Invoke(only) ?? only
            : throw new EventSyntaxException($"'{text}' stands for several events.", text, 0);

    private int BindConstant(Step name, MetricDefinition owner)
    {
        if (Spelling.Find(MachineConstants.Names, name.Text) is not { } known)
        {
            return Fault($"Unknown constant '#{name.Text}'.", name, owner,
                [.. Spelling.Nearest(name.Text, MachineConstants.Names).Select(n => "#" + n)]);
        }

        var key = (known, owner.Pmu);
        if (!_constants.TryGetValue(key, out Operand value))
            _constants[key] = value = MachineConstants.Find(known, catalog.Lookup.Machine, owner.Pmu, options.CountsWholeCores);
        return Settled(value);
    }

    /// <summary>
    /// Records an error in a formula. A user's is thrown if the result depends on it; a vendor's leaves the metric without a value.
    /// </summary>
    private int Fault(string problem, Step at, MetricDefinition owner, IReadOnlyList<string>? nearest = null) =>
        Add(new Step(Operation.Missing)
        {
            Text = problem,
            Mistake = owner.Origin == MetricOrigin.User ? new EventSyntaxException(problem, list, at.Position, nearest) : null,
        });

    private int Missing(string reason) => Add(new Step(Operation.Missing) { Text = reason });

    private int Constant(double number) => Add(new Step(Operation.Number) { Number = number });

    private int Settled(Operand value) => value.Reason is null ? Constant(value.Value) : Missing(value.Reason);

    /// <summary>Adds a step, folding constants and missing values. Returns the index of the step that holds the result.</summary>
    private int Add(Step step)
    {
        if (step.Operation == Operation.Choose)
        {
            Step condition = _steps[step.C];
            if (condition.Operation is Operation.Number or Operation.Missing)
                return condition.Operation == Operation.Missing ? step.C : condition.Number != 0 ? step.A : step.B;
        }
        else if (step.A >= 0)
        {
            Step a = _steps[step.A], b = step.B < 0 ? a : _steps[step.B];
            if (a.Operation == Operation.Missing && (a.Mistake is not null || b.Mistake is null))
                return step.A;
            if (b.Operation == Operation.Missing)
                return step.B;
            if (a.Operation == Operation.Number && b.Operation == Operation.Number)
                return Settled(step.Apply(new Operand(a.Number), new Operand(b.Number), default));
        }

        _steps.Add(step);
        return _steps.Count - 1;
    }
}

/// <summary>What a list of metrics depends on, besides the machine.</summary>
internal sealed record MetricOptions
{
    public static MetricOptions Default { get; } = new();

    /// <summary>Count the events of a metric together.</summary>
    public bool GroupsEvents { get; init; } = true;

    public bool SharesEvents { get; init; } = true;

    public bool CountsThresholdEvents { get; init; }

    /// <summary>Every hardware thread of each core is counted, as in a count of the whole system: perf's <c>#core_wide</c>.</summary>
    public bool CountsWholeCores { get; init; }

    /// <summary>Applies the count's options, such as its privilege levels, to an event that a metric adds.</summary>
    public Func<RequestedEvent, RequestedEvent>? Adjust { get; init; }

    public Func<string, string?>? FindVirtualCounter { get; init; }

    public IEnumerable<string>? VirtualCounterNames { get; init; }
}
