namespace PmcNet.Profiling.Symbols;

/// <summary>A named stretch of code. The name is made only when asked for, since few of a process's symbols ever are.</summary>
/// <param name="Start">Its first address.</param>
/// <param name="Length">Its bytes, or 0 if it is no one function.</param>
/// <param name="Describe">Makes its name.</param>
/// <param name="Version">Its tier, if it is managed.</param>
internal sealed record Symbol(ulong Start, ulong Length, Func<FrameData> Describe, string Version = "code")
{
    public static Symbol Nameless(string name, string module, FrameKind kind) => new(0, 0, () => new FrameData(name, module, kind));
}

/// <summary>Finds the stretch that holds an address. Where two begin at the same one, the later in the list wins.</summary>
internal sealed class RangeTable<T>
    where T : class
{
    private readonly T[] _items;
    private readonly ulong[] _starts;
    private readonly Func<T, ulong> _lengthOf;

    public RangeTable(IEnumerable<T> items, Func<T, ulong> startOf, Func<T, ulong> lengthOf)
    {
        _items = [.. items.Reverse().DistinctBy(startOf).OrderBy(startOf)];
        _starts = [.. _items.Select(startOf)];
        _lengthOf = lengthOf;
    }

    public T? Find(ulong address)
    {
        // A few steps back, since a part of a mapping may have been mapped anew.
        const int MostOverlaps = 4;
        int last = Array.BinarySearch(_starts, address) is var found && found >= 0 ? found : ~found - 1;
        for (int i = last; i >= 0 && i > last - MostOverlaps; i--)
        {
            if (address - _starts[i] < _lengthOf(_items[i]))
                return _items[i];
        }

        return null;
    }
}
