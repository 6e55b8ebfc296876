namespace PmcNet;

/// <summary>
/// Events that fit a core's counters together, in both of PMCTrack's notations. See <see cref="EventEncoder.AssignCounters"/>.
/// </summary>
public sealed class CounterAssignment
{
    internal CounterAssignment(string raw, string mnemonics, int? coreType, IReadOnlyDictionary<int, string> counters) =>
        (Raw, Mnemonics, CoreType, Counters) = (raw, mnemonics, coreType, counters);

    /// <summary>The set as a raw string: <c>pmc0,pmc3=0x2e,umask3=0x41</c>.</summary>
    public string Raw { get; }

    /// <summary>The set by name, in the order of <see cref="Counters"/>: <c>instr,llc_misses</c>.</summary>
    public string Mnemonics { get; }

    /// <summary>The <see cref="PmuInfo.CoreType"/> that the set is for, or null if it is for all.</summary>
    public int? CoreType { get; }

    /// <summary>The name of the event on each counter, by ascending counter: 3 and <c>llc_misses</c> for <c>pmc3=llc_misses</c>.</summary>
    public IReadOnlyDictionary<int, string> Counters { get; }

    /// <summary>Returns <see cref="Raw"/>.</summary>
    public override string ToString() => Raw;
}
