using System.Runtime.CompilerServices;
using PmcNet.Counting;
using PmcNet.Instrumentation;
using PmcNet.Interop;
using PmcNet.Perf;
using PmcNet.Profiling.Recording;

namespace PmcNet.Profiling;

/// <summary>Measures how much of an event, such as cycles, each method accounts for.</summary>
/// <example>
/// <code>
/// using var session = Profiler.Start();
/// Work();
/// Console.WriteLine(session.Stop());
/// </code>
/// </example>
public static class Profiler
{
    /// <summary>The event for the nanoseconds that threads spend blocked or preempted, by the stacks that they had then.</summary>
    public const string OffCpu = "off-cpu";

    /// <summary>The event for the bytes of managed objects, by stack and by type.</summary>
    public const string AllocatedBytes = "allocated_bytes";

    /// <summary>Starts a profile by sampling, by default of the calling thread.</summary>
    /// <param name="eventName">
    /// One event, with or without a threshold. The default is <c>cycles</c>, or <c>cpu-clock</c> where there is no PMU. A profile of
    /// instructions is exact, as with <see cref="StartExact(ProfileOptions)"/>, if the backend is <see cref="CountBackend.Instrumented"/>,
    /// if the scope is an async flow, or if it is the calling thread and the PMU does not count them. With
    /// <see cref="CountBackend.Simulated"/>, so is a profile of any event that the model estimates. It may also be <see cref="OffCpu"/> or
    /// <see cref="AllocatedBytes"/>.
    /// </param>
    /// <param name="options">The target and the sampling rate.</param>
    /// <exception cref="EventSyntaxException">The event is malformed or unknown.</exception>
    /// <exception cref="PmcException">The system is not Linux, the event cannot be sampled, or the target does not exist.</exception>
    [MethodImpl(CalibratedPath.Fixed)]
    public static ProfileSession Start(string? eventName = null, ProfileOptions? options = null) =>
        TrySampling(eventName, options ??= ProfileOptions.Default, out ExactEvent? exact) ?? StartExact(options, exact!);

    /// <summary>Starts an exact profile of the calling thread: the instructions and calls of each method, with each call stack.</summary>
    /// <remarks>It needs Linux on x64, but no PMU and no privilege. The region runs a few times more slowly.</remarks>
    /// <exception cref="PmcException">The thread cannot run instrumented.</exception>
    /// <exception cref="InvalidOperationException">An exact profile of this thread is being taken already.</exception>
    [MethodImpl(CalibratedPath.Fixed)]
    public static ProfileSession StartExact() => BeginExact(ProfileOptions.Default, ExactEvent.Instructions);

    /// <summary>Starts an exact profile of the calling thread, of its async flow, or of every thread of this process.</summary>
    /// <param name="options">Its <see cref="ProfileOptions.Scope"/> and <see cref="ProfileOptions.CallStacks"/> apply.</param>
    /// <exception cref="ArgumentException">The options have a target.</exception>
    /// <exception cref="PmcException">The threads cannot run instrumented.</exception>
    /// <exception cref="InvalidOperationException">An exact profile of this thread, or of the process, is being taken already.</exception>
    [MethodImpl(CalibratedPath.Fixed)]
    public static ProfileSession StartExact(ProfileOptions options) => BeginExact(options, ExactEvent.Instructions);

    /// <summary>Starts to write every sample to a perf.data file, which perf and <see cref="Profile.Load"/> read.</summary>
    /// <param name="path">The file, which only its owner can read. An earlier one is replaced once the events are open.</param>
    /// <param name="events">
    /// Any number of events, by default as for <see cref="Start"/>. A tracepoint is recorded each time that it fires, with its fields.
    /// </param>
    /// <param name="options">The target and the sampling rate. The events are the kernel's, whatever the backend.</param>
    /// <inheritdoc cref="Start" path="/exception"/>
    /// <exception cref="IOException">The file cannot be created.</exception>
    public static PerfRecording Record(string path, string? events = null, ProfileOptions? options = null) =>
        new(path, KernelEvents(events), options ?? ProfileOptions.Default);

    /// <summary>Starts sampling that gives a profile again and again, for a live view. It names methods as they are compiled.</summary>
    /// <param name="eventName">One of the kernel's events, by default as for <see cref="Start"/>.</param>
    /// <param name="options">The target and the sampling rate.</param>
    /// <inheritdoc cref="Start" path="/exception"/>
    public static ProfileWatch Watch(string? eventName = null, ProfileOptions? options = null) =>
        new(eventName = KernelEvents(eventName), OnlyCounterOf(eventName), options ?? ProfileOptions.Default);

    [MethodImpl(CalibratedPath.Fixed)]
    internal static ProfileSession StartExact(ProfileOptions options, ExactEvent profiled) => BeginExact(options, profiled);

    [MethodImpl(CalibratedPath.Inlined)]
    private static ProfileSession BeginExact(ProfileOptions options, ExactEvent profiled)
    {
        RequireLinux();
        CountingThread thread = CountingThread.Current;
        thread.LeaveTranslation();
        ProfileSession session = OpenExact(thread, options, profiled);
        session.ResumeTranslation(thread);
        return session;
    }

    internal static void RequireLinux()
    {
        if (!Platform.IsSupported)
            throw Reasons.NotLinux.ToException("No profile can be taken");
    }

    /// <summary>Null if the event calls for an exact profile.</summary>
    [MethodImpl(MethodImplOptions.NoInlining)]
    private static ProfileSession? TrySampling(string? eventName, ProfileOptions options, out ExactEvent? exact)
    {
        RequireLinux();
        exact = null;
        if (Is(eventName, OffCpu) || Is(eventName, AllocatedBytes))
            return new ProfileSession(Is(eventName, OffCpu) ? OffCpuRecorder.Start(options) : new AllocationRecorder(options));

        CounterInfo counter = OnlyCounterOf(eventName ??= KernelEvents(options.DefaultEvent));
        Counter? translated = options.Target is null && counter.Requested is { SamplePeriod: 0, SampleFrequency: 0 }
            ? TranslatedEvents.CounterOf(counter.Requested, options.Backend == CountBackend.Simulated)
            : null;
        bool Instruments() => options.Backend == CountBackend.Auto
            ? options.Scope == CountScope.AsyncFlow || (options.Scope == CountScope.Thread && !PmuCounts(eventName))
            : options.Backend is CountBackend.Instrumented or CountBackend.Simulated;
        exact = translated >= Counter.Cycles
            ? new ExactEvent(eventName.Trim(), translated.Value, options.Simulation ?? SimulationOptions.Default)
            : translated == Counter.Instructions && Instruments() ? ExactEvent.Instructions
            : null;
        return exact is not null ? null : new ProfileSession(new SampledRecorder(eventName, counter, options));
    }

    private static bool Is(string? eventName, string name) => name.Equals(eventName?.Trim(), StringComparison.OrdinalIgnoreCase);

    private static string KernelEvents(string? events)
    {
        RequireLinux();
        return Is(events, OffCpu) || Is(events, AllocatedBytes)
            ? throw new ArgumentException($"{events} is no event of the kernel, and only an ordinary profile can be of it.", nameof(events))
            : events ?? (PmuCounts("cycles") ? "cycles" : "cpu-clock");
    }

    private static CounterInfo OnlyCounterOf(string eventName) =>
        CountingHost.PlanFor(eventName, CountOptions.Default).Counters is [CounterInfo counter] ? counter
            : throw new ArgumentException($"A profile is of one event, and '{eventName}' names several.", nameof(eventName));

    private static bool PmuCounts(string eventName)
    {
        using CounterGroup probe = CounterGroup.Open(eventName, new CountOptions { Backend = CountBackend.Hardware });
        return probe.Counters.Bindings[0].Unavailable is null;
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static ProfileSession OpenExact(CountingThread thread, ProfileOptions options, ExactEvent profiled)
    {
        try
        {
            ArgumentNullException.ThrowIfNull(options);
            if (options.Target is not null)
            {
                throw new ArgumentException(
                    "An exact profile is of this process. For a .NET command, use pmc record --backend instrumented.", nameof(options));
            }

            Dictionary<ulong, long> overhead = ExactOverhead.Get(thread);
            ExactRecorder recorder = options.Scope switch
            {
                CountScope.Thread => new ThreadRecorder(thread, profiled, options.CallStacks) { Overhead = overhead },
                CountScope.AsyncFlow => new FlowRecorder(thread, profiled, options.CallStacks) { Overhead = overhead },
                CountScope.Process => new ProcessRecorder(thread, profiled, options.CallStacks) { Overhead = overhead },
                _ => throw new ArgumentOutOfRangeException(nameof(options), options.Scope, "Not a CountScope."),
            };
            return new ProfileSession(recorder) { LeavesRecorder = ExactOverhead.IsMeasuring };
        }
        catch
        {
            thread.ResumeTranslation();
            throw;
        }
    }
}
