namespace PmcNet.Profiling;

/// <summary>Gives each distinct value the next index, for tables that refer to frames or names by number.</summary>
internal sealed class Numbering<T>(IEqualityComparer<T>? comparer = null)
    where T : notnull
{
    private readonly Dictionary<T, int> _indexes = new(comparer);
    private readonly List<T> _values = [];

    public int Count => _values.Count;

    public T this[int index] => _values[index];

    public int IndexOf(T value)
    {
        if (_indexes.TryAdd(value, _values.Count))
            _values.Add(value);
        return _indexes[value];
    }

    public T[] ToArray() => [.. _values];
}
