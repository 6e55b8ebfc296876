namespace PmcNet.Events;

/// <summary>One item of an event string: it yields one value, however many kernel events that takes.</summary>
internal sealed record RequestedEvent
{
    /// <summary>What a reading calls it: the <c>name=</c> term, or the text as typed, less flags such as <c>:ebs=</c>.</summary>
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

    /// <summary>The user chose the privilege levels (<c>:u</c>, <c>:k</c>, <c>:h</c>, <c>usr</c>, <c>os</c>).</summary>
    public bool HasPrivilegeModifier { get; init; }

    /// <summary>The period that the user asked to sample at (<c>:ebs=</c>, <c>period=</c>), or 0. Never a table's default.</summary>
    public ulong SamplePeriod { get; init; }

    /// <summary>The frequency that the user asked to sample at (<c>freq=</c>), or 0.</summary>
    public ulong SampleFrequency { get; init; }

    /// <summary>Why a valid event has no parts on this machine.</summary>
    public string? UnsupportedReason { get; init; }
}

internal enum RequestedEventKind
{
    /// <summary>Opened with perf_event_open.</summary>
    Perf,

    /// <summary><c>duration_time</c>, <c>user_time</c> or <c>system_time</c>.</summary>
    Tool,

    /// <summary>Exported by a monitoring module.</summary>
    Virtual,
}
