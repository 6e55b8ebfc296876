using System.Collections.Concurrent;
using System.Globalization;
using PmcNet.Counting;
using PmcNet.Machines;

namespace PmcNet.Modules;

/// <summary>Keeps each thread's latest metrics for schedulers to query. A background thread reads the counters.</summary>
internal sealed class ThreadMetricsModule(CountingHost host) : IMonitoringModule, IDisposable
{
    private string _metrics = "ipc, cache_miss_rate";
    private int _intervalMilliseconds = 100;
    private volatile Watcher? _watcher;

    public string Name => "thread_metrics";

    public string Description => "The present IPC, miss rate or other metrics of each thread";

    public IReadOnlyList<VirtualCounter> Counters => [];

    public IReadOnlyDictionary<string, string> Settings => new Dictionary<string, string>
    {
        ["metrics"] = _metrics,
        ["interval_ms"] = _intervalMilliseconds.ToString(CultureInfo.InvariantCulture),
    };

    public string? Probe()
    {
        if (!host.Kernel.IsSupported)
            return Reasons.NotLinux.Text;

        // The module is usable if all events of at least one metric can be counted.
        CountPlan plan = PlanFor(_metrics);
        using var trial = new TargetCounters(plan, CountTarget.Threads(Interop.Libc.GetThreadId()) with { Inherit = false });
        Reason?[] refusals = [.. Enumerable.Range(0, plan.Count).Select(trial.RefusalOf)];
        CounterValue[] values = [.. refusals.Select((reason, i) =>
            reason is null ? CounterValue.Exact(default, 1000 + i) : CounterValue.Unavailable(default, reason))];
        IReadOnlyList<MetricValue> metrics = new CounterReading(plan, values, 1000).Metrics;
        return metrics.Any(metric => metric.HasValue) ? null : metrics[0].Reason;
    }

    public void Enable() => _watcher = new Watcher(PlanFor(_metrics), _intervalMilliseconds);

    public void Disable() => Dispose();

    public void Dispose()
    {
        _watcher?.Dispose();
        _watcher = null;
    }

    public void Configure(string setting, string value)
    {
        if (setting == "interval_ms")
        {
            _intervalMilliseconds = ModuleSettings.Milliseconds(value);
            return;
        }

        if (setting != "metrics")
            throw ModuleSettings.Unknown(this, setting);
        try
        {
            PlanFor(value);
            _metrics = value;
        }
        catch (Exception e) when (e is EventSyntaxException or PmcException)
        {
            throw new ArgumentException(e.Message, nameof(value), e);
        }
    }

    public long Read(int counter, CountScope scope) =>
        throw new ArgumentOutOfRangeException(nameof(counter), "The module exports no counter.");

    public bool TryGetMetric(string metric, int threadId, out double value)
    {
        value = _watcher?.Latest(metric, threadId) ?? double.NaN;
        return !double.IsNaN(value);
    }

    private CountPlan PlanFor(string metrics) =>
        CountingHost.PlanFor("", new CountOptions { Metrics = metrics, Backend = CountBackend.Hardware, Host = host });

    private sealed class Watcher : IDisposable
    {
        // Stop watching new threads when only this many file descriptors are free.
        private const int SpareDescriptors = 128;

        private readonly CountPlan _plan;
        private readonly string[] _names;
        private readonly Dictionary<int, TargetMeter> _meters = [];
        private readonly ConcurrentDictionary<int, double[]> _latest = new();
        private readonly ManualResetEventSlim _stop = new(false, spinCount: 0);
        private readonly Thread _thread;
        private volatile Exception? _failure;

        public Watcher(CountPlan plan, int intervalMilliseconds)
        {
            _plan = plan;
            _names = [.. new CounterReading(plan, new CounterValue[plan.Count], 0).Metrics.Select(metric => metric.Name)];
            _thread = new Thread(() => Watch(intervalMilliseconds)) { IsBackground = true, Name = "Pmc.Net metrics" };
            _thread.UnsafeStart();
        }

        public double Latest(string metric, int threadId)
        {
            if (_failure is not null)
                throw new PmcException(_failure.Message, _failure);

            for (int i = 0; i < _names.Length; i++)
            {
                if (_names[i].Equals(metric, StringComparison.OrdinalIgnoreCase) && _latest.TryGetValue(threadId, out double[]? values))
                    return Volatile.Read(ref values[i]);
            }

            return double.NaN;
        }

        public void Dispose()
        {
            _stop.Set();
            _thread.Join();
            _stop.Dispose();
        }

        private void Watch(int intervalMilliseconds)
        {
            try
            {
                do
                {
                    Publish();
                    FollowThreads();
                }
                while (!_stop.Wait(intervalMilliseconds));
            }
            catch (Exception e)
            {
                _failure = e;
            }

            foreach (TargetMeter meter in _meters.Values)
                meter.Dispose();
        }

        private void Publish()
        {
            foreach (var (id, meter) in _meters)
            {
                meter.Close(null, Edge.Stop);
                IReadOnlyList<MetricValue> metrics = meter.CreateReading(0).Metrics;
                meter.Begin();
                meter.Open(null, Edge.Start);

                // A thread that slept has no ratio for the interval, and keeps its last.
                double[] values = _latest[id];
                for (int i = 0; i < values.Length; i++)
                    Volatile.Write(ref values[i], metrics[i].HasValue ? metrics[i].Value : values[i]);
            }
        }

        private void FollowThreads()
        {
            HashSet<int> threads = ProcFiles.ThreadsOf(Environment.ProcessId);
            foreach (int ended in _meters.Keys.Except(threads).ToArray())
            {
                _meters[ended].Dispose();
                _meters.Remove(ended);
                _latest.TryRemove(ended, out _);
            }

            threads.ExceptWith(_meters.Keys);
            long room = threads.Count == 0 ? 0
                : (ProcFiles.Descriptors().Free - SpareDescriptors) / Math.Max(1, _plan.Set.Events.Sum(e => e.Parts.Count));
            foreach (int id in threads.Take((int)Math.Clamp(room, 0, int.MaxValue)))
            {
                try
                {
                    TargetMeter meter = _meters[id] = TargetMeter.Create(_plan, CountTarget.Threads(id) with { Inherit = false });
                    _latest[id] = Array.ConvertAll(_names, _ => double.NaN);
                    meter.Begin();
                    meter.Open(null, Edge.Start);
                }
                catch (PmcException e) when (e.Cause == UnavailableCause.NoSuchTarget)
                {
                    // The thread ended before its counters were opened.
                }
            }
        }
    }
}
