using System.Runtime.CompilerServices;
using PmcNet.Counting;
using PmcNet.Counting.Feeds;
using PmcNet.Instrumentation.Translation;
using PmcNet.Profiling.Recording;

namespace PmcNet.Profiling;

/// <summary>Finds out which methods spend an event.</summary>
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

    private static List<BlockCount>? s_edges;

    /// <summary>Starts a profile by sampling, by default of the calling thread.</summary>
    /// <param name="eventName">
    /// One event, with or without a threshold. The default is <c>cycles</c>, or <c>cpu-clock</c> where there is no PMU. Instructions
    /// of the calling thread that the PMU does not count are profiled as by <see cref="StartExact"/>.
    /// </param>
    /// <param name="options">What to profile, and how closely.</param>
    /// <exception cref="EventSyntaxException">The event is malformed or unknown.</exception>
    /// <exception cref="PmcException">It cannot be sampled here, or the target does not exist.</exception>
    [MethodImpl(Window.Fixed)]
    public static ProfileSession Start(string? eventName = null, ProfileOptions? options = null) =>
        TrySampling(eventName, options ?? new ProfileOptions()) ?? StartExact();

    /// <summary>Starts an exact profile of the calling thread: the instructions of each method, counted by instrumentation.</summary>
    /// <remarks>It needs no PMU and no privilege, but Linux on x64. The region runs a few times more slowly.</remarks>
    /// <exception cref="PmcException">The thread cannot run instrumented.</exception>
    /// <exception cref="InvalidOperationException">An exact profile of this thread is being taken already.</exception>
    [MethodImpl(Window.Fixed)]
    public static ProfileSession StartExact()
    {
        CountingThread thread = CountingThread.Current;
        thread.LeaveTranslation();
        ProfileSession session = OpenExact(thread);
        thread.ResumeTranslation();
        return session;
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static ProfileSession? TrySampling(string? eventName, ProfileOptions options)
    {
        eventName ??= PmuCounts("cycles") ? "cycles" : "cpu-clock";
        if (CountingHost.PlanFor(eventName, CountOptions.Default).Counters is not [CounterInfo counter])
            throw new ArgumentException($"A profile is of one event, and '{eventName}' names several.", nameof(eventName));

        bool isExact = options is { Scope: CountScope.Thread, Target: null }
            && counter.Requested is { CanonicalName: "instructions", SamplePeriod: 0, SampleFrequency: 0 }
            && InstrumentedFeed.SlotOf(counter.Requested) is not null
            && (CountOptions.Default.Backend == CountBackend.Instrumented
                || (CountOptions.Default.Backend == CountBackend.Auto && !PmuCounts(eventName)));
        return isExact ? null : new ProfileSession(new SampledRecorder(eventName, counter, options));
    }

    private static bool PmuCounts(string eventName)
    {
        using CounterGroup probe = CounterGroup.Open(eventName, new CountOptions { Backend = CountBackend.Hardware });
        return probe.Set.Counters.Bindings[0].Unavailable is null;
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static ProfileSession OpenExact(CountingThread thread)
    {
        try
        {
            if (s_edges is null && !t_isCalibrating)
                thread.RunAside(Calibrate);
            return new ProfileSession(new ExactRecorder(thread, t_isCalibrating ? null : s_edges));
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
            // The first time compiles the way out.
            EmptyProfile();
            s_edges = ((ExactRecorder)EmptyProfile().Recorder).Blocks;
        }
        finally
        {
            t_isCalibrating = false;
        }
    }

    [MethodImpl(Window.Fixed)]
    private static ProfileSession EmptyProfile()
    {
        ProfileSession session = StartExact();
        session.Stop();
        return session;
    }
}
