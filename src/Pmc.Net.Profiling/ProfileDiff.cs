using PmcNet.Profiling.Formats;
using PmcNet.Profiling.Symbols;

namespace PmcNet.Profiling;

/// <summary>How the methods' own costs changed between two profiles. <see cref="ToString"/> gives a table.</summary>
public sealed class ProfileDiff
{
    private const int RowsInSummary = 20;

    internal ProfileDiff(Profile before, Profile after)
    {
        if (before.Event != after.Event)
            throw new ArgumentException($"A profile of {after.Event} cannot be compared with one of {before.Event}.", nameof(before));
        if (before.ModelNote != after.ModelNote)
            throw new ArgumentException("A simulated profile can be compared only with one of the same model and caches.", nameof(before));

        (Before, After) = (before, after);

        // A profile of version 1 has the compiler's names for lambdas and the like.
        ILookup<string, MethodCost> old = before.Methods.ToLookup(method => WrittenNames.Of(method.Name));
        ILookup<string, MethodCost> now = after.Methods.ToLookup(method => WrittenNames.Of(method.Name));
        (long, long?) Sum(Profile profile, IEnumerable<MethodCost> alike) =>
            (alike.Sum(method => method.Self), profile.HasCalls ? alike.Sum(method => method.Calls) : null);
        Methods = [.. now.Concat(old).DistinctBy(alike => alike.Key)
            .Select(alike => new MethodChange(alike.First().Name, Sum(before, old[alike.Key]), Sum(after, now[alike.Key])))
            .Where(method => method.Change != 0)
            .OrderByDescending(method => Math.Abs(method.Change)).ThenBy(method => method.Name, StringComparer.Ordinal)];
        Notes = [.. Warnings(before, "earlier"), .. Warnings(after, "later")];
    }

    /// <summary>The earlier profile.</summary>
    public Profile Before { get; }

    /// <summary>The later profile.</summary>
    public Profile After { get; }

    /// <summary>The methods whose cost changed, the largest change first.</summary>
    public IReadOnlyList<MethodChange> Methods { get; }

    /// <summary>Warnings that the changes may mislead, because a profile's samples miss much of what happened.</summary>
    public IReadOnlyList<string> Notes { get; }

    /// <summary>Writes the table of changes.</summary>
    /// <param name="writer">Receives the text.</param>
    /// <param name="maxMethods">The number of methods to list. The rest are summed in one row.</param>
    public void WriteReport(TextWriter writer, int maxMethods = int.MaxValue) => TextReport.Write(this, writer, maxMethods);

    /// <summary>Writes a differential flame graph: one HTML page, in which what grew is red and what shrank is blue.</summary>
    public void WriteFlameGraph(TextWriter writer) => FlameGraph.Write(this, writer);

    /// <summary>The table of the 20 largest changes.</summary>
    public override string ToString() => TextReport.Capture(writer => WriteReport(writer, RowsInSummary));

    private static IEnumerable<string> Warnings(Profile profile, string which)
    {
        // Without a reading of the counter, the lost samples are the only sign of a gap.
        double share = profile.SampledShare
            ?? (profile.LostSamples > 0 ? profile.Samples / (profile.Samples + (double)profile.LostSamples) : 1);
        if (share < Markers.EnoughSampled)
        {
            yield return FormattableString.Invariant($"Warning: the samples of the {which} profile cover only {100 * share:F1}% of its ")
                + "events, so its methods' costs are too low and their changes may not be real.";
        }

        if (profile.Notes.Any(note => note.StartsWith(Markers.ThrottledNote, StringComparison.Ordinal)))
            yield return $"Warning: the kernel throttled the sampling of the {which} profile. Record it again with fewer samples a second.";
    }
}

/// <summary>One method's own cost in two profiles.</summary>
public sealed class MethodChange
{
    internal MethodChange(string name, (long Self, long? Calls) before, (long Self, long? Calls) after) =>
        (Name, (Before, CallsBefore), (After, CallsAfter)) = (name, before, after);

    /// <summary>The method's name.</summary>
    public string Name { get; }

    /// <summary>Its cost in the earlier profile, or 0.</summary>
    public long Before { get; }

    /// <summary>Its cost in the later profile, or 0.</summary>
    public long After { get; }

    /// <summary>The later cost minus the earlier one.</summary>
    public long Change => After - Before;

    /// <summary>How often it was called in the earlier profile. Null if that profile has no counts of calls.</summary>
    public long? CallsBefore { get; }

    /// <summary>How often it was called in the later profile. Null if that profile has no counts of calls.</summary>
    public long? CallsAfter { get; }
}
