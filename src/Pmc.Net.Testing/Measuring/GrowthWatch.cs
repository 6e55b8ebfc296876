namespace PmcNet.Testing.Measuring;

/// <summary>
/// Recognises a collection that grows, as in <c>List.Add</c>: ever fewer calls allocate ever more. How many of them fall among the
/// counted calls is luck, so their bytes are spread over the calls that each serves.
/// </summary>
internal sealed class GrowthWatch
{
    private const int LeastExcess = 64;
    private const double LeastFactor = 1.3;

    private (long Call, long Bytes) _first, _second, _third;
    private long _calls, _usual = long.MaxValue;

    /// <summary>The bytes for each call, beyond what every call allocates. Null if no growth has been seen.</summary>
    public double? Amortised =>
        _first.Bytes > 0 && _second.Bytes > LeastFactor * _first.Bytes && _third.Bytes > LeastFactor * _second.Bytes
            && _third.Call - _second.Call > LeastFactor * (_second.Call - _first.Call)
            && _calls - _third.Call < 4 * (_third.Call - _second.Call)
            ? Math.Round(_second.Bytes / (double)(_third.Call - _second.Call))
            : null;

    public bool IsGrowth(long bytes) => bytes - _usual > LeastExcess;

    public void Note(long bytes)
    {
        _calls++;
        _usual = Math.Min(_usual, bytes);
        if (IsGrowth(bytes))
            (_first, _second, _third) = (_second, _third, (_calls, bytes - _usual));
    }
}
