using PmcNet.Profiling.Formats;

namespace PmcNet.Profiling;

/// <summary>How the methods' own costs changed between two profiles. It prints as a table.</summary>
public sealed class ProfileDiff
{
    private const int RowsInSummary = 20;

    internal ProfileDiff(Profile before, Profile after)
    {
        if (before.Event != after.Event)
            throw new ArgumentException($"A profile of {after.Event} cannot be compared with one of {before.Event}.", nameof(before));

        (Before, After) = (before, after);
        ILookup<string, long> old = before.Methods.ToLookup(m => m.Name, m => m.Self);
        ILookup<string, long> now = after.Methods.ToLookup(m => m.Name, m => m.Self);
        Methods = [.. old.Concat(now).Select(method => method.Key).Distinct()
            .Select(name => new MethodChange(name, old[name].Sum(), now[name].Sum()))
            .Where(method => method.Change != 0)
            .OrderByDescending(method => Math.Abs(method.Change)).ThenBy(method => method.Name, StringComparer.Ordinal)];
    }

    /// <summary>The earlier profile.</summary>
    public Profile Before { get; }

    /// <summary>The later profile.</summary>
    public Profile After { get; }

    /// <summary>The methods whose cost changed, the largest change first.</summary>
    public IReadOnlyList<MethodChange> Methods { get; }

    /// <summary>Writes the table of changes.</summary>
    /// <param name="writer">Where to.</param>
    /// <param name="maxMethods">The rest are summed in one row.</param>
    public void WriteReport(TextWriter writer, int maxMethods = int.MaxValue) => TextReport.Write(this, writer, maxMethods);

    /// <summary>The table of the 20 largest changes.</summary>
    public override string ToString() => TextReport.Capture(writer => WriteReport(writer, RowsInSummary));
}

/// <summary>One method's own cost in two profiles.</summary>
public sealed class MethodChange
{
    internal MethodChange(string name, long before, long after) => (Name, Before, After) = (name, before, after);

    /// <summary>The method.</summary>
    public string Name { get; }

    /// <summary>Its cost in the earlier profile, or 0.</summary>
    public long Before { get; }

    /// <summary>Its cost in the later profile, or 0.</summary>
    public long After { get; }

    /// <summary>By how much it grew.</summary>
    public long Change => After - Before;
}
