using System.Runtime.CompilerServices;
using PmcNet.Counting;
using PmcNet.Perf;

namespace PmcNet.Profiling.Recording;

/// <summary>Measures the instructions that start and stop an exact profile, by taking empty ones through the public methods.</summary>
internal static class ExactOverhead
{
    private static readonly Dictionary<ulong, long> None = [];

    [ThreadStatic]
    private static bool t_isMeasuring;

    private static Dictionary<ulong, long>? s_executions;

    /// <summary>Whether the profile that this thread is starting is one of the empty ones.</summary>
    public static bool IsMeasuring => t_isMeasuring;

    /// <summary>The executions of each instruction.</summary>
    public static Dictionary<ulong, long> Get(CountingThread thread)
    {
        if (s_executions is null && !t_isMeasuring)
            thread.RunAside(Measure);
        return s_executions ?? None;
    }

    private static void Measure()
    {
        t_isMeasuring = true;
        try
        {
            // The first profile includes compiling the code that stops it.
            Empty(null).Dispose();
            using ExactRecorder plain = Empty(null), withOptions = Empty(new ProfileOptions());
            using ExactRecorder byName = Empty(new ProfileOptions { Backend = CountBackend.Instrumented }, "instructions");
            s_executions = plain.Executions().Concat(withOptions.Executions()).Concat(byName.Executions())
                .GroupBy(each => each.Address, each => each.Executions)
                .ToDictionary(alike => alike.Key, alike => alike.Max());
        }
        finally
        {
            t_isMeasuring = false;
        }
    }

    [MethodImpl(CalibratedPath.Fixed)]
    private static ExactRecorder Empty(ProfileOptions? options, string? eventName = null)
    {
        ProfileSession session = eventName is not null ? Profiler.Start(eventName, options)
            : options is null ? Profiler.StartExact()
            : Profiler.StartExact(options);
        session.Stop();
        return (ExactRecorder)session.Recorder;
    }
}
