using System.Runtime.CompilerServices;
using System.Runtime.ExceptionServices;
using PmcNet.Counting;
using PmcNet.Instrumentation;
using PmcNet.Perf;
using PmcNet.Profiling.Recording;

namespace PmcNet.Profiling;

/// <summary>A profile that is being taken.</summary>
public sealed class ProfileSession : IDisposable
{
    private readonly object _building = new();
    private readonly CountingThread _starter = CountingThread.Current;
    private readonly bool _followsAllThreads;
    private Profile? _profile;
    private ExceptionDispatchInfo? _failure;
    private bool _hasEnded;

    internal ProfileSession(Recorder recorder) => (Recorder, _followsAllThreads) = (recorder, recorder is ProcessRecorder);

    /// <summary>Completes when the process or command that is profiled has ended. <see cref="Stop"/> then gives its profile.</summary>
    public Task TargetEnded => Recorder.Completion;

    internal Recorder Recorder { get; }

    /// <summary>
    /// <see cref="Stop"/> only ends the recording, and returns null. The caller builds the profile, and disposes of the recorder.
    /// </summary>
    internal bool LeavesRecorder { get; set; }

    /// <summary>Stops recording and builds the profile. Further calls return the same profile.</summary>
    /// <exception cref="PmcException">Instrumentation ended early, or a thread's exact profile was stopped on another.</exception>
    /// <exception cref="ObjectDisposedException">The session was disposed of without being stopped.</exception>
    [MethodImpl(CalibratedPath.Fixed)]
    public Profile Stop() => Finish(LeaveTranslation(), keeps: true)!;

    /// <summary>Stops recording, and discards the data unless <see cref="Stop"/> has been called.</summary>
    public void Dispose() => Finish(LeaveTranslation(), keeps: false);

    [MethodImpl(CalibratedPath.Inlined)]
    internal void ResumeTranslation(CountingThread? caller)
    {
        if (_followsAllThreads)
            AllThreads.Resume(CountingThread.IdOf(caller));
        caller?.ResumeTranslation();
    }

    [MethodImpl(CalibratedPath.Inlined)]
    private CountingThread? LeaveTranslation()
    {
        CountingThread? caller = _starter.IsSurelyCurrent ? _starter : CountingThread.Existing;
        caller?.LeaveTranslation();
        if (_followsAllThreads)
            AllThreads.Leave(CountingThread.IdOf(caller));
        return caller;
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private Profile? Finish(CountingThread? caller, bool keeps)
    {
        try
        {
            lock (_building)
            {
                if (!_hasEnded)
                    Conclude(caller, keeps);
                if (!keeps || LeavesRecorder)
                    return null;
                _failure?.Throw();
                return _profile ?? throw new ObjectDisposedException(nameof(ProfileSession));
            }
        }
        finally
        {
            ResumeTranslation(caller);
        }
    }

    private void Conclude(CountingThread? caller, bool keeps)
    {
        _hasEnded = true;
        using Recorder? owned = keeps && LeavesRecorder ? null : Recorder;
        try
        {
            Recorder.End(caller);
            _profile = keeps ? owned?.Build() : null;
        }
        catch (Exception failure) when (keeps)
        {
            // The data is gone, so each later call of Stop reports the same cause.
            _failure = ExceptionDispatchInfo.Capture(failure);
        }
    }
}
