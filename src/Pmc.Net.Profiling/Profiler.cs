using System.Runtime.CompilerServices;
using PmcNet.Counting;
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
