using System.Runtime.CompilerServices;
using PmcNet.Counting;
using PmcNet.Profiling.Recording;

namespace PmcNet.Profiling;

/// <summary>A profile that is being taken.</summary>
public sealed class ProfileSession : IDisposable
{
    private readonly object _building = new();
    private readonly CountingThread _starter = CountingThread.Current;
    private Profile? _profile;
    private Exception? _failure;
    private bool _hasEnded;

    internal ProfileSession(Recorder recorder) => Recorder = recorder;

    /// <summary>Completes when the process or command that is profiled has ended. <see cref="Stop"/> then gives its profile.</summary>
    public Task TargetEnded => Recorder.Completion;

    internal Recorder Recorder { get; }

    /// <summary>Stops, and names what was recorded. Further calls return the same profile.</summary>
    /// <exception cref="PmcException">An exact profile was lost, or was stopped on another thread than it began on.</exception>
    /// <exception cref="ObjectDisposedException">The session was disposed of without being stopped.</exception>
    [MethodImpl(Window.Fixed)]
    public Profile Stop()
    {
        CountingThread? caller = _starter.IsSurelyCurrent ? _starter : CountingThread.Existing;
        caller?.LeaveTranslation();
        return Finish(caller, keeps: true)!;
    }

    /// <summary>Stops, and drops what was recorded unless <see cref="Stop"/> has been called.</summary>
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
                return !keeps ? null : _profile ?? throw _failure ?? new ObjectDisposedException(nameof(ProfileSession));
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
        recorder.End(caller);
        try
        {
            _profile = keeps ? recorder.Build() : null;
        }
        catch (PmcException failure)
        {
            _failure = failure;
        }
    }
}
