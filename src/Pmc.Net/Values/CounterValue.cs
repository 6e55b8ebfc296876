using System.Globalization;
using System.Runtime.CompilerServices;

namespace PmcNet;

/// <summary>
/// One event's count and how it was obtained, or why there is none. It holds no reference, so it fits in stackalloc memory.
/// </summary>
public readonly struct CounterValue
{
    private readonly long _value, _raw, _enabled, _running, _overhead;
    private readonly int _reason;
    private readonly byte _status;
    private readonly byte _source;

    internal CounterValue(
        CounterStatus status, CounterSource source, long value, long raw, long enabled, long running, long overhead, int reason)
    {
        (_value, _raw, _enabled, _running, _overhead) = (value, raw, enabled, running, overhead);
        (_reason, _status, _source) = (reason, (byte)status, (byte)source);
    }

    /// <summary>Whether <see cref="Value"/> may be read.</summary>
    public bool HasValue => Status >= CounterStatus.Exact;

    /// <summary>The count, less <see cref="Overhead"/>, scaled to the whole region. Times are nanoseconds.</summary>
    /// <exception cref="PmcException">There is no value. The message is <see cref="Reason"/>.</exception>
    public long Value => HasValue ? _value : throw new PmcException(Reason!, Cause, Errno);

    /// <summary>How the value was obtained, or that there is none.</summary>
    public CounterStatus Status => (CounterStatus)_status;

    /// <summary>What produced the value, or would have.</summary>
    public CounterSource Source => (CounterSource)_source;

    /// <summary>The part of the region, from 0 to 1, during which the event was counted.</summary>
    public double Coverage => !HasValue ? 0 : TimeRunning >= TimeEnabled ? 1 : (double)TimeRunning / TimeEnabled;

    /// <summary>The counter's increase over the region, before scaling and before subtracting the overhead.</summary>
    public long Raw => _raw;

    /// <summary>The library's own calibrated instructions or branches, which were taken off <see cref="Raw"/>.</summary>
    public long Overhead => _overhead;

    /// <summary>perf's time_enabled: the nanoseconds for which the event was enabled, or 0 if the source has no such time.</summary>
    public long TimeEnabled => _enabled;

    /// <summary>perf's time_running: the nanoseconds for which the event was counting, or 0 if the source has no such time.</summary>
    public long TimeRunning => _running;

    /// <summary>Why there is no value and how to fix that, or a caveat about the value. Null if neither applies.</summary>
    public string? Reason => Details?.Text ?? (HasValue ? null : "Nothing has been counted into this value.");

    /// <summary>The kind of <see cref="Reason"/> for a missing value, for programs to act on.</summary>
    public UnavailableCause Cause => Details?.Cause ?? UnavailableCause.None;

    /// <summary>The error number with which the kernel refused the event, or 0.</summary>
    public int Errno => Details?.Errno ?? 0;

    internal int ReasonId => _reason;

    internal Reason? Details => PmcNet.Reason.WithId(_reason);

    /// <summary>Gives <see cref="Value"/> if there is one, and does not throw. <see cref="Status"/> says how it was obtained.</summary>
    public bool TryGetValue(out long value)
    {
        value = HasValue ? _value : 0;
        return HasValue;
    }

    /// <summary>The value, with its status unless it is exact; or the reason why there is none.</summary>
    public override string ToString() => Status switch
    {
        CounterStatus.Exact => _value.ToString(CultureInfo.InvariantCulture),
        CounterStatus.Scaled => string.Create(CultureInfo.InvariantCulture, $"{_value} (scaled from {Coverage * 100:0.##}%)"),
        CounterStatus.Perturbed => string.Create(CultureInfo.InvariantCulture, $"{_value} (perturbed)"),
        CounterStatus.Partial => string.Create(CultureInfo.InvariantCulture, $"{_value} (partial)"),
        CounterStatus.Estimated => string.Create(CultureInfo.InvariantCulture, $"{_value} (estimated, simulated)"),
        CounterStatus.NotCounted => $"<not counted> {Reason}",
        _ => $"<unavailable> {Reason}",
    };

    internal static CounterValue Unavailable(CounterSource source, Reason reason) =>
        new(CounterStatus.Unavailable, source, 0, 0, 0, 0, 0, reason.Id);

    internal static CounterValue Exact(CounterSource source, long count, long time = 0) =>
        new(CounterStatus.Exact, source, count, count, time, time, 0, 0);

    internal static CounterValue Estimated(long count) => new(CounterStatus.Estimated, CounterSource.Simulated, count, count, 0, 0, 0, 0);

    /// <summary>Writes the fields in place, which takes far fewer instructions than building and copying the struct.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    internal static void SetExactHardware(ref CounterValue target, long value, long raw, long time, long overhead)
    {
        Unsafe.AsRef(in target._value) = value;
        Unsafe.AsRef(in target._raw) = raw;
        Unsafe.AsRef(in target._enabled) = time;
        Unsafe.AsRef(in target._running) = time;
        Unsafe.AsRef(in target._overhead) = overhead;
        Unsafe.AsRef(in target._reason) = 0;
        Unsafe.AsRef(in target._status) = (byte)CounterStatus.Exact;
        Unsafe.AsRef(in target._source) = (byte)CounterSource.Hardware;
    }

    /// <summary>Makes a value from the increases of a counter and its two times, and scales it if it was multiplexed.</summary>
    internal static CounterValue FromDeltas(CounterSource source, long raw, long enabled, long running) =>
        running >= enabled ? Exact(source, raw, enabled) : Extrapolated(source, raw, enabled, running);

    private static CounterValue Extrapolated(CounterSource source, long raw, long enabled, long running)
    {
        if (running <= 0)
            return new(CounterStatus.NotCounted, source, 0, raw, enabled, 0, 0, Reasons.NeverScheduled.Id);

        UInt128 scaled = ((UInt128)(ulong)raw * (ulong)enabled + (ulong)running / 2) / (ulong)running;
        return new(
            CounterStatus.Scaled, source, (long)UInt128.Min(scaled, long.MaxValue), raw, enabled, running, 0, Reasons.Multiplexed.Id);
    }

    /// <summary>The total over two threads, CPUs or boxes, each already scaled. It has no value unless both have one.</summary>
    internal CounterValue Plus(in CounterValue other)
    {
        if (!HasValue || !other.HasValue)
            return HasValue ? other : this;

        CounterValue worse = other.Status > Status || (other.Status == Status && _reason == 0) ? other : this;
        long sum = (long)Int128.Min((Int128)_value + other._value, long.MaxValue);
        return new(
            worse.Status, Source, sum, Raw + other.Raw, TimeEnabled + other.TimeEnabled, TimeRunning + other.TimeRunning,
            Overhead + other.Overhead, worse._reason);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    internal CounterValue Less(long overhead) =>
        HasValue ? new(Status, Source, Math.Max(_value - overhead, 0), Raw, TimeEnabled, TimeRunning, Overhead + overhead, _reason) : this;

    /// <summary>Adds a note, unless the value already has a reason.</summary>
    internal CounterValue WithNote(Reason note) =>
        _reason != 0 ? this : new(Status, Source, _value, Raw, TimeEnabled, TimeRunning, Overhead, note.Id);

    /// <summary>Sets a warning that the value may be wrong. It replaces any note.</summary>
    internal CounterValue WithWarning(Reason? warning) =>
        warning is null || !HasValue ? this : new(Status, Source, _value, Raw, TimeEnabled, TimeRunning, Overhead, warning.Id);

    internal CounterValue AsPartial(Reason gap) =>
        new(CounterStatus.Partial, Source, _value, Raw, TimeEnabled, TimeRunning, Overhead, gap.Id);

    internal CounterValue AsPerturbed() =>
        HasValue ? new(CounterStatus.Perturbed, Source, _value, Raw, TimeEnabled, TimeRunning, Overhead, Reasons.Perturbed.Id) : this;
}
