using System.Globalization;

namespace PmcNet.Events;

/// <summary>
/// The items of a list that are not events themselves: <c>coretype=1</c>, and a raw string's <c>umask3=0x41</c>, which belongs to
/// <c>pmc3</c> wherever in the list the two stand.
/// </summary>
internal sealed class RawTokens
{
    private readonly Dictionary<int, List<Term>> _flags = [];

    public RawTokens(List<EntrySyntax> entries, string text)
    {
        var counters = new HashSet<int>();
        foreach (EntrySyntax entry in entries)
        {
            foreach (EventSyntax item in entry.Events)
            {
                if (IsCoreType(item) && CoreType is not null)
                    throw Error("A set has one core type. For one event, write EVENT:coretype=N.");
                if (IsCoreType(item))
                    CoreType = new Term(item.Head, item.Value);
                else if (Split(item) is not var (flag, counter))
                    continue;
                else if (counter >= CounterFlags.MostCounters)
                    throw Error($"Counters are numbered below {CounterFlags.MostCounters}.");
                else if (flag != "pmc")
                    FlagsOf(counter).Add(new Term(item.Head with { Text = flag }, item.Value));
                else if (!counters.Add(counter))
                    throw Error($"'{item.Head}' is given twice.");

                EventSyntaxException Error(string problem) => new(problem, text, item.Head.Position);
            }
        }

        foreach (var (counter, flags) in _flags)
        {
            if (!counters.Contains(counter))
                throw new EventSyntaxException($"There is no pmc{counter} for this flag to apply to.", text, flags[0].Key.Position);
        }
    }

    public Term? CoreType { get; }

    public static bool IsEvent(EventSyntax item) => !IsCoreType(item) && Split(item) is null or ("pmc", _);

    /// <summary>N, if the item is <c>pmcN</c> or <c>pmcN=code</c>.</summary>
    public static int? CounterOf(EventSyntax item) => Split(item) is ("pmc", int counter) ? counter : null;

    public List<Term> FlagsOf(int counter) => _flags.TryGetValue(counter, out List<Term>? flags) ? flags : _flags[counter] = [];

    private static bool IsCoreType(EventSyntax item) => item.Value is not null && Spelling.Same(item.Head.Text, "coretype");

    private static (string Flag, int Counter)? Split(EventSyntax item) =>
        item.Terms is null && CounterFlags.SplitRawToken(item.Head.Text) is var (flag, counter)
            && (item.Suffixes.Count == 0 || flag == "pmc")
            ? (flag, int.Parse(counter, CultureInfo.InvariantCulture))
            : null;
}
