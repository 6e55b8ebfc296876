using System.Runtime.CompilerServices;
using PmcNet.Counting.Feeds;

namespace PmcNet.Counting;

/// <summary>The feeds of which some snapshot failed during one region.</summary>
internal sealed class FeedFailures
{
    private Dictionary<Feed, Reason>? _failed, _spare;

    public bool Any { [MethodImpl(Window.Inlined)] get => _failed is not null; }

    [MethodImpl(MethodImplOptions.NoInlining)]
    public void Add(Feed feed, Reason reason) => (_failed ??= Emptied()).TryAdd(feed, reason);

    public FeedFailures Copy() => new() { _failed = _failed is null ? null : new(_failed) };

    public Reason? Of(Feed feed) => _failed?.GetValueOrDefault(feed);

    [MethodImpl(Window.Inlined)]
    public void Clear() => _failed = null;

    /// <summary>A module that this machine lacks fails in every region, which must not allocate for that.</summary>
    private Dictionary<Feed, Reason> Emptied()
    {
        (_spare ??= []).Clear();
        return _spare;
    }
}
