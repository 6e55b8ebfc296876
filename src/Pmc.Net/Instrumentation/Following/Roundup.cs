using System.Diagnostics;
using PmcNet.Interop;
using PmcNet.Machines;
using static System.FormattableString;

namespace PmcNet.Instrumentation;

/// <summary>Gives threads the current <see cref="FollowOrders"/>, and waits until none can run on under the old ones.</summary>
/// <param name="addGap">Receives the id of each thread for which that fails, and the cause.</param>
/// <param name="joins">Threads that run natively are moved into their followers.</param>
internal sealed unsafe class Roundup(Action<int, string> addGap, bool joins)
{
    private const string Blocks = "It blocks the signal with which a thread is joined, or waits for signals.";
    private const string Transfers = "It is blocked in the middle of sending or receiving data, which a signal would cut short.";

    // The C library blocks all signals for a moment, as when it creates a thread, and most transfers and handlers are brief.
    private static readonly TimeSpan Moment = TimeSpan.FromMilliseconds(250);

    // These are not waited for again.
    private static readonly HashSet<int> KnownToBlock = [];

    private readonly ProcessContext* _process = Installation.Process;
    private readonly int _self = Libc.GetThreadId();
    private readonly Stopwatch _clock = Stopwatch.StartNew();
    private int? _signal;

    private int Signal => _signal ??= JoinSignal.Install(_process);

    public void Run()
    {
        FollowOrders* orders = &_process->Orders;
        AllThreads.Leave(_self);
        orders->Version++;
        Interlocked.MemoryBarrier();
        for (ThreadTally* tally = orders->Tallies; tally < orders->Tallies + orders->TallyCount; tally++)
        {
            ThreadContext* follower = tally->Follower;
            if (follower != null)
                follower->MustObey = 1;
        }

        Interlocked.MemoryBarrierProcessWide();
        ThreadContext* own = FollowerOf(_self);
        if (own != null)
        {
            own->MustObey = 1;
            Follower.Obey(own);
        }

        SettleAllBut([_self]);
    }

    /// <summary>Joins only the threads that have no follower.</summary>
    public void JoinNewcomers()
    {
        HashSet<int> ids = ThreadCensus.List(addGap);
        if (ids.RemoveWhere(id => _process->Orders.Followers[id] == null) > 0)
            SettleAllBut(ids);
    }

    /// <summary>Has the threads that are asleep in their followers sleep on natively, where <c>pthread_cancel</c> can reach them.</summary>
    public void ReleaseSleepers()
    {
        foreach (int id in ThreadCensus.List(addGap))
        {
            ThreadContext* follower = FollowerOf(id);
            if (follower != null && follower->IsTranslating != 0 && follower->Follow is { IsSignalled: false, SleepsOn: false }
                && !IsMasked(id) && BlockedCall.Of(id, out _) is { IsTransfer: false, RestartsItsTimeout: false } call
                && call.Number != SystemCalls.WaitForSignal && !JoinSignal.Holds(call.ReturnAddress))
            {
                Send(follower, id, call);
            }
        }
    }

    /// <summary>
    /// A thread may create another just before it joins, so the last pass must find only threads that were born followed.
    /// </summary>
    private void SettleAllBut(HashSet<int> settled)
    {
        HashSet<int> late = [];
        for (SpinWait wait = default; ; wait.SpinOnce(sleep1Threshold: 30))
        {
            int[] others = [.. ThreadCensus.List(addGap).Except(settled)];
            foreach (int id in others)
                (TrySettle(id) ? settled : late).Add(id);
            if (!late.Overlaps(others))
                return;
        }
    }

    /// <summary>Null if the thread has no follower and can get none, or needs none.</summary>
    private ThreadContext* FollowerOf(int id)
    {
        ThreadContext* follower = _process->Orders.Followers[id];
        if (follower != null || !joins)
            return follower != null && follower->Follow.Phase == FollowerPhase.Bound ? follower : null;
        if (!ThreadCensus.RunsUserCode(id))
            return null;

        follower = Births.Claim(_process);
        if (follower == null)
            addGap(id, ThreadGaps.NoMemory);
        else
            Births.Bind(follower, id);
        return follower;
    }

    /// <summary>Returns true if there is no more to do for the thread. Otherwise it has been signalled, or will be.</summary>
    private bool TrySettle(int id)
    {
        const int ManyStrays = 20;
        ThreadContext* follower = FollowerOf(id);
        if (follower == null || follower->Follow.Version == _process->Orders.Version || WillObeyFirst(follower)
            || !Births.Exists(_process, id))
        {
            return true;
        }

        string? obstacle =
            _clock.Elapsed > ThreadCensus.Patience ? Invariant($"It did not answer within {ThreadCensus.Patience.TotalSeconds} s.")
            : _clock.Elapsed > Moment && follower->Follow.Strays > ManyStrays ? StopCauses.Explain(StopCause.Escaped)
            : follower->Follow.IsSignalled ? null
            : TrySignal(follower, id);
        if (obstacle is not null && ThreadCensus.RunsUserCode(id))
            addGap(id, obstacle);
        return obstacle is not null;
    }

    /// <summary>Whether the thread runs none of the program's code before it reads the orders, or needs no orders.</summary>
    private bool WillObeyFirst(ThreadContext* follower)
    {
        if (follower->IsTranslating != 0)
            return follower->Linux.IsInSystemCall != 0;
        if (!joins)
            return true;

        // Branches are counted, and a machine is simulated, in a thread's own region only once its cache has been emptied.
        Interlocked.Increment(ref _process->ThreadListReaders);
        ThreadContext* guest = follower->Follow.Guest;
        bool isCounting = guest != null && (guest->Counting.Wanted & _process->Orders.Wanted) == _process->Orders.Wanted
            && (_process->Orders.Simulations == 0 || guest->Tools[(int)ToolId.Simulation].IsOn);
        Interlocked.Decrement(ref _process->ThreadListReaders);
        return isCounting;
    }

    private bool IsMasked(int id) => (BlockedCall.Hexadecimal(ProcFiles.StatusField(id, "SigBlk")) >> (Signal - 1) & 1) != 0;

    /// <summary>Sends the signal if that is safe now. Returns why it never will be, or null.</summary>
    private string? TrySignal(ThreadContext* follower, int id)
    {
        bool isMasked = IsMasked(id);
        BlockedCall? call = BlockedCall.Of(id, out bool isKnown);
        if (isMasked || call is { Number: SystemCalls.WaitForSignal } or { IsTransfer: true })
        {
            bool isHopeless = KnownToBlock.Contains(id) || (_clock.Elapsed > Moment && !ProcFiles.IsRunnable(id));
            if (isHopeless)
                KnownToBlock.Add(id);
            return !isHopeless ? null : call?.IsTransfer == true ? Transfers : Blocks;
        }

        KnownToBlock.Remove(id);
        return !isKnown && follower->IsTranslating == 0 && !ProcFiles.IsRunnable(id)
            ? "It is asleep, and /proc does not say in which system call, so waking it could break that call."
            : Send(follower, id, call) ? null : "It could not be sent a signal.";
    }

    private bool Send(ThreadContext* follower, int id, BlockedCall? call)
    {
        ref FollowerState state = ref follower->Follow;
        (state.BlockedCall, state.BlockedAt) = (call?.Number ?? 0, call?.ReturnAddress ?? 0);
        state.BlockedArguments = call?.Arguments.Aggregate(0UL, JoinHandler.Mix) ?? 0;
        state.IsSignalled = true;
        if (Signal != 0 && _process->SystemCall(SystemCalls.SignalThread, _process->Id, id, Signal, 0) == 0)
            return true;

        state.IsSignalled = false;
        return false;
    }
}
