namespace PmcNet.Events;

/// <summary>One item of an event string: it yields one value, however many kernel events that takes.</summary>
internal sealed record RequestedEvent
{
    /// <summary>Its name in a reading: the <c>name=</c> term, or the text as typed without flags such as <c>:ebs=</c>.</summary>
    public required string Name { get; init; }

    public RequestedEventKind Kind { get; init; }

    /// <summary>The kernel events whose counts add up to the value: several on hybrid CPUs and uncore boxes.</summary>
    public IReadOnlyList<EncodedEvent> Parts { get; init; } = [];

    /// <summary>
    /// perf's generic name, where the event has that meaning however it was spelt: <c>instructions</c>, <c>cycles</c>,
    /// <c>ref-cycles</c>, <c>branches</c>, <c>branch-misses</c>, <c>cache-references</c>, <c>cache-misses</c>, <c>task-clock</c>,
    /// <c>cpu-clock</c>, <c>page-faults</c>, <c>minor-faults</c>, <c>major-faults</c>, <c>context-switches</c>,
    /// <c>cpu-migrations</c>, <c>L1-dcache-load-misses</c>, ... For tool events and virtual counters, their own name.
    /// </summary>
    public string? CanonicalName { get; init; }

    /// <summary>The index of its <c>{group}</c>, or null.</summary>
    public int? Group { get; init; }

    /// <summary>Its group may be split if it does not fit (<c>:W</c>, and the groups that metrics make).</summary>
    public bool IsWeakGroup { get; init; }

    /// <summary>It must be opened first in its group, wherever it stands in the list. See <see cref="SlotsGroups"/>.</summary>
    public bool MustLeadGroup { get; init; }

    /// <summary>The user chose the privilege levels (<c>:u</c>, <c>:k</c>, <c>:h</c>, <c>usr</c>, <c>os</c>).</summary>
    public bool HasPrivilegeModifier { get; init; }

    /// <summary>Without a privilege modifier, it counts kernel mode too where that is permitted, as in perf.</summary>
    public bool PrefersAllModes { get; init; }

    /// <summary>The period that the user asked to sample at (<c>:ebs=</c>, <c>period=</c>), or 0. Never a table's default.</summary>
    public ulong SamplePeriod { get; init; }

    /// <summary>The frequency that the user asked to sample at (<c>freq=</c>), or 0.</summary>
    public ulong SampleFrequency { get; init; }

    /// <summary>Why a valid event has no parts on this machine.</summary>
    public string? UnsupportedReason { get; init; }

    /// <summary>The shortage that kept the name from being looked up, or null. A result that has one must not be cached.</summary>
    public PmcException? Shortage { get; init; }

    /// <summary>The item as typed.</summary>
    public string Text { get; init; } = "";

    /// <summary>Where it starts in the event string.</summary>
    public int Position { get; init; }

    /// <summary>The name that was typed, without modifiers or flags. Null if it was given by a code or by terms.</summary>
    public string? Mnemonic { get; init; }

    /// <summary>PMCTrack's <c>0x2e</c> or <c>pmc3=2e</c>, whose meaning depends on the flags.</summary>
    public Word? Code { get; init; }

    public CounterFlags Flags { get; init; } = CounterFlags.None;

    /// <summary>The fixed counter that the name asks for, if the core has it for that event.</summary>
    public int? FixedCounter { get; init; }

    /// <summary>The N of a raw string's <c>pmcN</c>.</summary>
    public int? RawCounter { get; init; }

    /// <summary>The same code gives the same count, unlike cycles and misses, so the library's share can be calibrated.</summary>
    public bool RepeatsExactly => CanonicalName is "instructions" or "branches";

    public bool UsesCorePmu => Parts.Any(part => part.IsCore);

    public RequestedEvent WithParts(Func<EncodedEvent, EncodedEvent> change) => this with { Parts = [.. Parts.Select(change)] };

    public RequestedEvent InGroup(int group) => WithParts(part => part with { Group = group }) with { Group = group };

    public RequestedEvent WithSampling(ulong period, ulong frequency) => this with
    {
        SamplePeriod = period,
        SampleFrequency = frequency,
        Parts = [.. Parts.Select(part => part with { SamplePeriod = period, SampleFrequency = frequency })],
    };
}

internal enum RequestedEventKind
{
    /// <summary>Opened with perf_event_open.</summary>
    Perf,

    /// <summary><c>syscalls</c>, which only translated code counts.</summary>
    Instrumented,

    /// <summary><c>duration_time</c>, <c>user_time</c> or <c>system_time</c>.</summary>
    Tool,

    /// <summary>Exported by a monitoring module.</summary>
    Virtual,
}
