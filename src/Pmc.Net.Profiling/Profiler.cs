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
    [ThreadStatic]
    private static bool t_isCalibrating;

    // The blocks of an empty profile, which are the cost of starting and stopping.
    private static List<BlockCount>? s_overhead;

    /// <summary>Starts a profile by sampling, by default of the calling thread.</summary>
    /// <param name="eventName">
    /// One event, with or without a threshold. The default is <c>cycles</c>, or <c>cpu-clock</c> where there is no PMU. If the event
    /// is the calling thread's instructions and the PMU does not count them, the profile is exact, as with <see cref="StartExact"/>.
    /// </param>
    /// <param name="options">The target and the sampling rate.</param>
    /// <exception cref="EventSyntaxException">The event is malformed or unknown.</exception>
    /// <exception cref="PmcException">The system is not Linux, the event cannot be sampled, or the target does not exist.</exception>
    [MethodImpl(CalibratedPath.Fixed)]
    public static ProfileSession Start(string? eventName = null, ProfileOptions? options = null) =>
        TrySampling(eventName, options ?? new ProfileOptions()) ?? StartExact();

    /// <summary>Starts an exact profile of the calling thread: the instructions of each method, counted by instrumentation.</summary>
    /// <remarks>It needs Linux on x64, but no PMU and no privilege. The region runs a few times more slowly.</remarks>
    /// <exception cref="PmcException">The thread cannot run instrumented.</exception>
    /// <exception cref="InvalidOperationException">An exact profile of this thread is being taken already.</exception>
    [MethodImpl(CalibratedPath.Fixed)]
    public static ProfileSession StartExact()
    {
        RequireLinux();
        CountingThread thread = CountingThread.Current;
        thread.LeaveTranslation();
        ProfileSession session = OpenExact(thread);
        thread.ResumeTranslation();
        return session;
    }

    private static void RequireLinux()
    {
        if (!Platform.IsSupported)
            throw Reasons.NotLinux.ToException("No profile can be taken");
    }

    /// <summary>Null if the event calls for an exact profile.</summary>
    [MethodImpl(MethodImplOptions.NoInlining)]
    private static ProfileSession? TrySampling(string? eventName, ProfileOptions options)
    {
        RequireLinux();
        eventName ??= PmuCounts("cycles") ? "cycles" : "cpu-clock";
        if (CountingHost.PlanFor(eventName, CountOptions.Default).Counters is not [CounterInfo counter])
            throw new ArgumentException($"A profile is of one event, and '{eventName}' names several.", nameof(eventName));

        bool isExact = options is { Scope: CountScope.Thread, Target: null }
            && counter.Requested is { CanonicalName: "instructions", SamplePeriod: 0, SampleFrequency: 0 }
            && InstrumentedReader.SlotOf(counter.Requested) is not null
            && (CountOptions.Default.Backend == CountBackend.Instrumented
                || (CountOptions.Default.Backend == CountBackend.Auto && !PmuCounts(eventName)));
        return isExact ? null : new ProfileSession(new SampledRecorder(eventName, counter, options));
    }

    private static bool PmuCounts(string eventName)
    {
        using CounterGroup probe = CounterGroup.Open(eventName, new CountOptions { Backend = CountBackend.Hardware });
        return probe.Counters.Bindings[0].Unavailable is null;
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static ProfileSession OpenExact(CountingThread thread)
    {
        try
        {
            if (s_overhead is null && !t_isCalibrating)
                thread.RunAside(Calibrate);
            return new ProfileSession(new ExactRecorder(thread, t_isCalibrating ? null : s_overhead));
        }
        catch
        {
            thread.ResumeTranslation();
            throw;
        }
    }

    private static void Calibrate()
    {
        t_isCalibrating = true;
        try
        {
            // The first profile includes compiling the code that stops it, so the second is used.
            EmptyProfile();
            s_overhead = ((ExactRecorder)EmptyProfile().Recorder).Blocks;
        }
        finally
        {
            t_isCalibrating = false;
        }
    }

    [MethodImpl(CalibratedPath.Fixed)]
    private static ProfileSession EmptyProfile()
    {
        ProfileSession session = StartExact();
        session.Stop();
        return session;
    }
}
