using System.Runtime.CompilerServices;
using System.Runtime.ExceptionServices;
using PmcNet.Counting;
using PmcNet.Perf;
using PmcNet.Profiling.Recording;

namespace PmcNet.Profiling;

/// <summary>A profile that is being taken.</summary>
public sealed class ProfileSession : IDisposable
{
    private readonly object _building = new();
    private readonly CountingThread _starter = CountingThread.Current;
    private Profile? _profile;
    private ExceptionDispatchInfo? _failure;
    private bool _hasEnded;

    internal ProfileSession(Recorder recorder) => Recorder = recorder;

    /// <summary>Completes when the process or command that is profiled has ended. <see cref="Stop"/> then gives its profile.</summary>
    public Task TargetEnded => Recorder.Completion;

    internal Recorder Recorder { get; }

    /// <summary>Stops recording and builds the profile. Further calls return the same profile.</summary>
    /// <exception cref="PmcException">Instrumentation ended early, or an exact profile was stopped on another thread.</exception>
    /// <exception cref="ObjectDisposedException">The session was disposed of without being stopped.</exception>
    [MethodImpl(CalibratedPath.Fixed)]
    public Profile Stop()
    {
        CountingThread? caller = _starter.IsSurelyCurrent ? _starter : CountingThread.Existing;
        caller?.LeaveTranslation();
        return Finish(caller, keeps: true)!;
    }

    /// <summary>Stops recording, and discards the data unless <see cref="Stop"/> has been called.</summary>
    public void Dispose()
    {
        CountingThread? caller = CountingThread.Existing;
        caller?.LeaveTranslation();
        Finish(caller, keeps: false);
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
                if (!keeps)
                    return null;
                _failure?.Throw();
                return _profile ?? throw new ObjectDisposedException(nameof(ProfileSession));
            }
        }
        finally
        {
            caller?.ResumeTranslation();
        }
    }

    private void Conclude(CountingThread? caller, bool keeps)
    {
        _hasEnded = true;
        using Recorder recorder = Recorder;
        try
        {
            recorder.End(caller);
            _profile = keeps ? recorder.Build() : null;
        }
        catch (Exception failure) when (keeps)
        {
            // The data is gone, so each later call of Stop reports the same cause.
            _failure = ExceptionDispatchInfo.Capture(failure);
        }
    }
}
