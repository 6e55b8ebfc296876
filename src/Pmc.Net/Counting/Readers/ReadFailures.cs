using System.Runtime.CompilerServices;
using PmcNet.Perf;

namespace PmcNet.Counting;

/// <summary>The readers whose snapshots failed during one region, with the reasons.</summary>
internal sealed class ReadFailures
{
    private Dictionary<CounterReader, Reason>? _failed, _spare;

    public bool Any { [MethodImpl(CalibratedPath.Inlined)] get => _failed is not null; }

    [MethodImpl(MethodImplOptions.NoInlining)]
    public void Add(CounterReader reader, Reason reason) => (_failed ??= Emptied()).TryAdd(reader, reason);

    public ReadFailures Copy() => new() { _failed = _failed is null ? null : new(_failed) };

    public Reason? Of(CounterReader reader) => _failed?.GetValueOrDefault(reader);

    [MethodImpl(CalibratedPath.Inlined)]
    public void Clear() => _failed = null;

    /// <summary>Reuses the dictionary: an unsupported module fails in every region, and regions must not allocate.</summary>
    private Dictionary<CounterReader, Reason> Emptied()
    {
        (_spare ??= []).Clear();
        return _spare;
    }
}
