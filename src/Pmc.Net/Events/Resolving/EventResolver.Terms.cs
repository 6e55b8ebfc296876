using PmcNet.Machines;

namespace PmcNet.Events;

// pmu/term=value/, and the names that stand for terms: sysfs aliases and the rows of vendors' tables.
internal sealed partial class EventResolver
{
    /// <summary>The terms that any event takes.</summary>
    private static readonly string[] CommonTerms =
        ["config", "config1", "config2", "config3", "name", "period", "freq", "percore", "metric-id"];

    private static readonly string[] RecordTerms =
    [
        "time", "call-graph", "stack-size", "max-stack", "nr", "inherit", "no-inherit", "overwrite", "no-overwrite",
        "branch_type", "aux-output", "aux-action", "aux-sample-size",
    ];

    private List<PmuDevice> FindPmus(string pattern) =>
        machine.Devices.FirstOrDefault(pmu => pmu.Name == pattern) is { } exact
            ? [exact]
            : [.. machine.DevicesByType.Where(pmu => pmu.Matches(pattern))];

    /// <summary>Resolves a name that was written without a PMU, on every PMU that has it.</summary>
    private RequestedEvent? FindAlias(Word name, IReadOnlyList<Term> terms)
    {
        if (OnEachPmu(pmu => pmu.FindAlias(name.Text), terms) is { } alias)
            return alias;

        IReadOnlyList<NamedEvent> rows = tables.Find(name.Text);
        return rows.Count == 0 ? null : FromRows(rows, name, terms);
    }

    private RequestedEvent FromRows(IReadOnlyList<NamedEvent> rows, Word name, IReadOnlyList<Term> terms) =>
        OnEachPmu(pmu => rows.FirstOrDefault(row => tables.Belongs(row.Pmu, pmu)), terms)
        ?? (rows[0].Pmu is { } unit
            ? Unsupported(Blank, $"'{name}' needs the PMU '{unit}', which this machine does not expose.")
            : NeedsPmu(name));

    private RequestedEvent? OnEachPmu(Func<PmuDevice, NamedEvent?> find, IReadOnlyList<Term> terms)
    {
        var encoded = new List<RequestedEvent>();
        foreach (PmuDevice pmu in machine.DevicesByType)
        {
            if (find(pmu) is { } named)
                encoded.Add(Encode(pmu, named, terms));
        }

        return encoded.Count > 0 ? Combine(encoded) : null;
    }

    /// <summary>Encodes the terms on each PMU that a prefix or glob selected, skipping PMUs that do not know them.</summary>
    private RequestedEvent FromPmus(List<PmuDevice> pmus, Word head, IReadOnlyList<Term> terms)
    {
        var encoded = new List<RequestedEvent>();
        Term? firstUnknown = null;
        foreach (PmuDevice pmu in pmus)
        {
            if (FromPmu(pmu, terms, out Term? unknown) is { } e)
                encoded.Add(e);
            firstUnknown ??= unknown;
        }

        return encoded.Count > 0 ? Combine(encoded) : throw UnknownTerm(firstUnknown!, pmus[0], head.Text);
    }

    private RequestedEvent? FromPmu(PmuDevice pmu, IReadOnlyList<Term> terms, out Term? unknown)
    {
        (NamedEvent? Alias, GenericEvent? Generic) chosen = default;
        var rest = new List<Term>();
        foreach (Term term in terms)
        {
            if (NameIn(term, pmu) is not { } name)
            {
                rest.Add(term);
                continue;
            }

            NamedEvent? alias = pmu.FindAlias(name.Text);
            if (alias is null && term.Value is null && RawCodeIn(name) is { } code)
            {
                rest.Add(new Term(name with { Text = "config" }, code));
                continue;
            }

            GenericEvent? generic = alias is null && pmu.IsCore && machine.IsHybrid
                ? GenericEvents.Find(name.Text) ?? CacheEvents.Find(name.Text)
                : null;
            generic = generic?.Type == GenericEvents.Software ? null : generic;
            alias ??= generic is null ? tables.Find(name.Text).FirstOrDefault(row => tables.Belongs(row.Pmu, pmu)) : null;
            if (alias is null && generic is null)
            {
                unknown = new Term(name);
                return null;
            }

            chosen = chosen == default ? (alias, generic) : throw Error($"'{name}' is a second event between one pair of slashes.", name);
        }

        unknown = rest.Find(term => !IsCommon(term) && pmu.FindTerm(term.Key.Text) is null);
        return unknown is not null ? null
            : chosen.Generic is { } g ? WithCommonTerms(Blank with { Parts = [OnCore(pmu, g.Type, g.Config)] }, rest)
            : Encode(pmu, chosen.Alias, rest);
    }

    /// <summary>The event that a term may name: <c>NAME</c>, <c>NAME=1</c> or <c>event=NAME</c>.</summary>
    private static Word? NameIn(Term term, PmuDevice pmu)
    {
        if (term.Is("event") && term.Value is { } value && char.IsAsciiLetter(value.Text[0]))
            return value;
        bool isSetting = IsCommon(term) || pmu.FindTerm(term.Key.Text) is not null || Spelling.Find(RecordTerms, term.Key.Text) is not null;
        return !isSetting && term.Value is null or { Text: "1" } ? term.Key : null;
    }

    /// <summary>The code in <c>r1a8</c> or <c>r0x1a8</c>.</summary>
    private static Word? RawCodeIn(Word name)
    {
        string code = Numbers.HasHexPrefix(name.Text.AsSpan(1)) ? name.Text[1..] : "0x" + name.Text[1..];
        return name.Text[0] is 'r' or 'R' && Numbers.IsNumber(code) ? name with { Text = code } : null;
    }

    /// <summary>Fills the registers from an alias, then from the user's whole registers, then from the user's fields.</summary>
    private RequestedEvent Encode(PmuDevice pmu, NamedEvent? alias, IReadOnlyList<Term> terms)
    {
        EncodedEvent part = NewPart(pmu);
        if (alias is not null && ApplyAlias(ref part, pmu, alias, terms) is { } problem)
            return Unsupported(Blank, $"'{alias.Name}' cannot be encoded for the PMU '{pmu.Name}': {problem}");

        RequestedEvent e = WithCommonTerms(Blank with { Parts = [part] }, [.. terms.Where(IsCommon)]);
        part = e.Parts[0];
        foreach (Term term in terms.Where(term => !IsCommon(term)))
        {
            BitField field = pmu.FindTerm(term.Key.Text) ?? throw UnknownTerm(term, pmu, pmu.Name);
            part = part.With(field, NumberSyntax.Parse(term, text, field.MaxValue));
        }

        return e with { Parts = [part] };
    }

    /// <summary>Applies an alias. Returns the problem if the PMU cannot take the alias's terms.</summary>
    private static string? ApplyAlias(ref EncodedEvent part, PmuDevice pmu, NamedEvent alias, IReadOnlyList<Term> userTerms)
    {
        if (alias.Defect is not null)
            return alias.Defect;

        part = part with { Scale = alias.Scale, Unit = alias.Unit, IsSnapshot = alias.IsSnapshot };
        string[] settings = alias.Terms.Split(',', StringSplitOptions.TrimEntries | StringSplitOptions.RemoveEmptyEntries);
        foreach (string setting in settings.Where(IsWholeRegister).Concat(settings.Where(s => !IsWholeRegister(s))))
        {
            string[] pieces = setting.Split('=', 2, StringSplitOptions.TrimEntries);
            ulong value = 1;
            if (pieces is [var open, "?"])
            {
                if (userTerms.Any(term => term.Is(open)))
                    continue;
                return $"it needs a value for '{open}', as in {pmu.Name}/{alias.Name},{open}=1/.";
            }

            if (pieces.Length == 2 && !Numbers.TryParse(pieces[1], out value))
                return $"'{setting}' does not give a number.";
            else if (pieces[0] == "period")
                part = part with { SamplePeriod = value };
            else if (pmu.FindTerm(pieces[0]) is not { } field)
                return $"the kernel offers no term '{pieces[0]}'.";
            else if (value > field.MaxValue)
                return Numbers.TooWide(pieces[0], value, field.MaxValue);
            else
                part = part.With(field, value);
        }

        return null;

        static bool IsWholeRegister(string setting) => setting.StartsWith("config", StringComparison.Ordinal);
    }

    private static bool IsCommon(Term term) => Spelling.Find(CommonTerms, term.Key.Text) is not null;

    private RequestedEvent WithCommonTerms(RequestedEvent e, IReadOnlyList<Term>? terms)
    {
        foreach (Term term in terms ?? [])
        {
            if (!IsCommon(term))
                throw UnknownTerm(term, null, null);
            if (term.Is("name") || term.Is("metric-id"))
            {
                if (term.Value is not { } name || (!term.IsQuoted && Numbers.IsNumber(name.Text)))
                    throw Error($"'{term.Key}' needs a name for its value.", term.Value ?? term.Key);
                e = term.Is("name") ? e with { Name = name.Text } : e;
                continue;
            }

            if (e.Kind != RequestedEventKind.Perf || e.Code is not null)
                throw Error($"'{term.Key}' does not apply to this kind of event.", term.Key);

            BitField? register = BitField.WholeRegister(term.Key.Text);
            ulong value = NumberSyntax.Parse(term, text, register is not null ? ulong.MaxValue : term.Is("percore") ? 1UL : long.MaxValue);
            e = register is { } whole ? e.WithParts(part => KeepingPmu(part, part.With(whole, value)))
                : term.Is("percore") ? e.WithParts(part => part with { PerCore = value == 1 })
                : term.Is("period") ? e.WithSampling(value, 0)
                : e.WithSampling(0, value);
        }

        return e;
    }

    /// <summary>On a hybrid CPU the upper half of a generic event's config says which PMU it is for.</summary>
    private static EncodedEvent KeepingPmu(EncodedEvent before, EncodedEvent after) =>
        before is { HybridCpus: not null, Type: GenericEvents.Hardware or GenericEvents.Cache } && after.Config <= uint.MaxValue
            ? after with { Config = after.Config | (before.Config & ~(ulong)uint.MaxValue) }
            : after;

    /// <summary>Merges the parts into one event. If one is unsupported, so is the event: a partial sum would look complete.</summary>
    private static RequestedEvent Combine(List<RequestedEvent> all) =>
        all.Find(e => e.UnsupportedReason is not null) ?? all[0] with { Parts = [.. all.SelectMany(e => e.Parts)] };

    private EventSyntaxException UnknownTerm(Term term, PmuDevice? pmu, string? pmuAsTyped)
    {
        string name = term.Key.Text;
        if (Spelling.Find(RecordTerms, name) is not null)
            return Error($"'{name}' is a setting of perf record, which an event string cannot make here.", term.Key);
        if (pmu is null)
        {
            return Error($"This event takes no term '{name}', only {string.Join(", ", CommonTerms)}.", term.Key,
                Spelling.Nearest(name, CommonTerms));
        }

        if (term.Value is { } value && pmu.FindAlias(name) is not null)
            return Error($"'{name}' is an event, which takes no value.", value);

        IEnumerable<string> known = pmu.TermNames.Concat(CommonTerms);
        if (term.Value is null)
            known = known.Concat(pmu.AliasNames).Concat(tables.Events.Where(row => tables.Belongs(row.Pmu, pmu)).Select(row => row.Name));
        string terms = string.Join(", ", pmu.TermNames.Append("config"));
        return Error($"The PMU '{pmuAsTyped}' has no term or event '{name}'. Its terms: {terms}.", term.Key, Spelling.Nearest(name, known));
    }
}
