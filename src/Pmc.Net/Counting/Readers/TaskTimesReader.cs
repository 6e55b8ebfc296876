using PmcNet.Machines;

namespace PmcNet.Counting;

/// <summary>Serves <c>user_time</c> and <c>system_time</c> for other processes and threads, and for a command.</summary>
internal sealed unsafe class TaskTimesReader(CountTarget target) : CounterReader(3)
{
    private const int User = 0, System = 1, IsFinal = 2;

    private static readonly Reason Coarse = Reason.Note("Read from /proc, in steps of 10 ms.");
    private static readonly Reason Ended = Reason.Of(
        UnavailableCause.NoSuchTarget, "The target ended, and its times went with it. Count task-clock.");

    public static void AddTo(CounterBinder binder, CountTarget target)
    {
        TaskTimesReader? reader = null;
        foreach (var (index, requested, _) in binder.Unbound)
        {
            if (requested.CanonicalName is "user_time" or "system_time")
                binder.Bind(index, reader ??= new TaskTimesReader(target), requested.CanonicalName == "user_time" ? User : System);
        }
    }

    public override Reason? Snapshot(long* words)
    {
        (words[User], words[System], words[IsFinal]) = (0, 0, 0);
        if (target.Launched is { } command)
        {
            (words[User], words[System], bool isFinal) = command.TimesSoFar();
            words[IsFinal] = isFinal ? 1 : 0;
        }

        foreach (int id in target.Ids)
        {
            bool ofThread = target.Kind == TargetKind.Threads;
            if (ProcFiles.Times(id, ofThread, withChildren: target.Inherit && !ofThread) is not { } times)
                return Ended;
            words[User] += times.User;
            words[System] += times.System;
        }

        return null;
    }

    public override CounterValue Evaluate(int slot, long* start, long* end)
    {
        CounterValue value = CounterValue.Exact(CounterSource.Kernel, end[slot] - start[slot]);
        return end[IsFinal] != 0 ? value : value.WithNote(Coarse);
    }
}
