using PmcNet.Instrumentation;
using PmcNet.Interop;
using PmcNet.Profiling.Recording;
using PmcNet.Testing.Hosting;

namespace PmcNet.Testing.Measuring;

/// <summary>A budget's event, open on the calling thread.</summary>
internal sealed class CountedEvent : IDisposable
{
    /// <exception cref="BudgetInconclusiveException">The event cannot be counted here.</exception>
    public CountedEvent(string eventName, CountBackend? backend, Runner runner, SimulationOptions? machine = null)
    {
        bool instruments = CountOptions.Default.Backend == CountBackend.Auto && InstrumentedThread.FindObstacle() is null;
        if (instruments && backend != CountBackend.Hardware)
            HeadStart.Begin();
        Event = eventName;
        Options = new CountOptions
        {
            Backend = backend ?? (instruments ? CountBackend.Instrumented : CountOptions.Default.Backend),
            Simulation = machine,
        };
        Group = CounterGroup.Open(eventName, Options);
        try
        {
            Trial = Group.Count == 1
                ? Try(runner)
                : throw new ArgumentException($"A budget is on one event, and '{eventName}' names {Group.Count}.", nameof(eventName));
        }
        catch
        {
            Group.Dispose();
            throw;
        }
    }

    public string Event { get; }

    public CountOptions Options { get; }

    public CounterGroup Group { get; }

    /// <summary>The count of an empty action, which shows the source.</summary>
    public CounterValue Trial { get; }

    public string? CanonicalName => Group.Events[0].Requested.CanonicalName;

    /// <summary>The translator's counter, or null if the event is not instrumented.</summary>
    public Counter? Counter => Trial.Source is CounterSource.Instrumented or CounterSource.Simulated
        ? Group.Counters.Plan.CounterOf(Group.Events[0].Requested)
        : null;

    /// <summary>What is simulated, or null.</summary>
    public SimulationOptions? Machine => Group.Counters.Plan.Machine;

    /// <summary>What a log of the calls records.</summary>
    public ExactEvent Logged => Machine is null ? ExactEvent.Instructions : new ExactEvent(Event, Counter!.Value, Machine);

    /// <summary>The event is instructions, branches or a simulated one, of which the call itself may take a few.</summary>
    public bool CountsCode => Group.Events[0].Requested.RepeatsExactly || Machine is not null;

    /// <summary>A dear call is the code's own doing, and not the machine's, as it may be for times and real misses.</summary>
    public bool IsDeterministic => CountsCode || Counter is not null || Group.Events[0].Virtual?.Name == "allocated_bytes";

    public void Dispose() => Group.Dispose();

    private CounterValue Try(Runner runner)
    {
        // An uncounted run compiles the wrapper first. Otherwise the JIT itself would run instrumented.
        Workload.Empty.Invoke();
        using var calls = new ThreadCalls(Group, runner, logs: false);
        CounterValue trial = calls.Count(Workload.Empty).Value;
        if (trial.Status == CounterStatus.Unavailable)
            throw Skipping.CannotCount($"'{Event}' cannot be counted here. {trial.Reason}");

        // Windows counts CPU time in clock ticks, so most actions would cost 0 and pass any budget.
        return Platform.IsSupported || trial.Source == CounterSource.Module
            ? trial
            : throw Skipping.CannotCount($"'{Event}' is not measured finely enough here. {Reasons.NotLinux.Text}");
    }
}
