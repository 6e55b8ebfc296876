namespace PmcNet.Tests.Modules;

/// <summary>A module with a total and a level, which logs its calls and throws from the one that it is told to.</summary>
internal sealed class ScriptedModule(string name) : IMonitoringModule
{
    public string Name => name;

    public IReadOnlyList<VirtualCounter> Counters { get; init; } =
        [new(name + "_total", CounterExtent.Machine) { Unit = "jobs" }, new(name + "_level", CounterExtent.Machine) { IsLevel = true }];

    public List<string> Calls { get; } = [];

    public long Value { get; set; } = 1000;

    public string ThrowsFrom { get; set; }

    public string Probe() => Called(nameof(Probe), default(string));

    public void Enable() => Called(nameof(Enable), 0);

    public void Disable() => Called(nameof(Disable), 0);

    public void Configure(string setting, string value) => Called(nameof(Configure), 0);

    public long Read(int counter, CountScope scope) => Called(nameof(Read), Value);

    public void OnSample(int threadId, IReadOnlyList<CounterInfo> events, ReadOnlySpan<CounterValue> values) => Called(nameof(OnSample), 0);

    public bool TryGetMetric(string metric, int threadId, out double value) =>
        Called(nameof(TryGetMetric), (value = Value) > 0 && metric == name);

    private T Called<T>(string member, T result)
    {
        lock (Calls)
            Calls.Add(member);
        return member == ThrowsFrom ? throw new InvalidOperationException("out of order") : result;
    }
}
