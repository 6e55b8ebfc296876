using System.Diagnostics;
using System.Globalization;
using PmcNet.Interop;
using PmcNet.Machines;
using static System.FormattableString;

namespace PmcNet.Instrumentation;

/// <summary>Gives all threads the current <see cref="FollowOrders"/>, and waits until none can run on under the old ones.</summary>
/// <param name="gaps">Receives the threads for which that fails.</param>
/// <param name="joins">Threads that run natively are moved into their followers.</param>
internal sealed unsafe class Roundup(ThreadGaps gaps, bool joins)
{
    private const string Blocks = "It blocks the signal with which a thread is joined, or waits for signals.";

    // The C library blocks all signals for a moment, as when it creates a thread.
    private static readonly TimeSpan Patience = TimeSpan.FromSeconds(5), PatienceWithMask = TimeSpan.FromMilliseconds(250);

    // These are not waited for again.
    private static readonly HashSet<int> KnownToBlock = [];

    private readonly ProcessContext* _process = Installation.Process;
    private readonly int _signal = JoinSignal.Install(Installation.Process), _self = Libc.GetThreadId();
    private readonly Stopwatch _clock = Stopwatch.StartNew();

    /// <summary>Notes the threads that have no follower, as their creator had none.</summary>
    public static void FindStrangers(ThreadGaps gaps)
    {
        foreach (int id in ListThreads())
        {
            ThreadContext* follower = Installation.Process->Orders.Followers[id];
            if (follower == null && Births.Exists(Installation.Process, id) && RunsUserCode(id))
                gaps.Add(id, "It was created by a thread that was not followed.");
        }
    }

    public void Run()
    {
        FollowOrders* orders = &_process->Orders;
        int self = _self;
        AllThreads.Leave(self);
        orders->Version++;
        Interlocked.MemoryBarrier();
        for (ThreadTally* tally = orders->Tallies; tally < orders->Tallies + orders->TallyCount; tally++)
        {
            ThreadContext* follower = tally->Follower;
            if (follower != null)
                follower->MustObey = 1;
        }

        Interlocked.MemoryBarrierProcessWide();
        ThreadContext* own = FollowerOf(self);
        if (own != null)
        {
            own->MustObey = 1;
            Follower.Obey(own);
        }

        // A thread may create another just before it joins, so the last pass must find nothing but threads that were born followed.
        HashSet<int> settled = [self], late = [];
        for (SpinWait wait = default; ; wait.SpinOnce(sleep1Threshold: 30))
        {
            int[] others = [.. ListThreads().Except(settled)];
            foreach (int id in others)
                (TrySettle(id) ? settled : late).Add(id);
            if (!late.Overlaps(others))
                return;
        }
    }

    /// <summary>The process's threads. Any of them that was born followed has bound its follower by the time this returns.</summary>
    private static HashSet<int> ListThreads()
    {
        HashSet<int> ids = ProcFiles.ThreadsOf(Environment.ProcessId);
        FollowOrders* orders = &Installation.Process->Orders;
        long start = Stopwatch.GetTimestamp();
        for (ThreadTally* tally = orders->Tallies, end = tally + orders->TallyCount; tally < end; tally++)
        {
            // The tally gets its id just before the table gets the follower.
            for (SpinWait wait = default; IsUnborn(tally->Follower) && Stopwatch.GetElapsedTime(start) < Patience;)
                wait.SpinOnce(sleep1Threshold: 30);
        }

        return ids;

        static bool IsUnborn(ThreadContext* follower) => follower != null && follower->Follow.Phase == FollowerPhase.Unborn;
    }

    /// <summary>The kernel's workers for io_uring are listed as threads, and so is a main thread that has ended.</summary>
    private static bool RunsUserCode(int id) => ProcFiles.ThreadName(id)?.StartsWith("iou-", StringComparison.Ordinal) == false
        && ProcFiles.StatusField(id, "State") is not (null or ['Z' or 'X', ..]);

    private static ulong Hexadecimal(string? text) => ulong.TryParse(
        text?.Replace("0x", "", StringComparison.Ordinal), NumberStyles.AllowHexSpecifier, CultureInfo.InvariantCulture, out ulong number)
        ? number
        : 0;

    /// <summary>Null if the thread has no follower and can get none, or needs none.</summary>
    private ThreadContext* FollowerOf(int id)
    {
        ThreadContext* follower = _process->Orders.Followers[id];
        if (follower != null || !joins)
            return follower != null && follower->Follow.Phase == FollowerPhase.Bound ? follower : null;
        if (!RunsUserCode(id))
            return null;

        follower = Births.Claim(_process);
        if (follower == null)
            gaps.Add(id, ThreadGaps.NoMemory);
        else
            Births.Bind(follower, id);
        return follower;
    }

    /// <summary>Returns true if there is no more to do for the thread. Otherwise it has been signalled, or will be.</summary>
    private bool TrySettle(int id)
    {
        ThreadContext* follower = FollowerOf(id);
        if (follower == null || follower->Follow.Version == _process->Orders.Version || WillObeyFirst(follower)
            || !Births.Exists(_process, id))
        {
            return true;
        }

        string? obstacle = _clock.Elapsed > Patience ? Invariant($"It did not answer within {Patience.TotalSeconds} s.")
            : follower->Follow.IsSignalled ? null
            : Signal(follower, id);
        if (obstacle is not null && RunsUserCode(id))
            gaps.Add(id, obstacle);
        return obstacle is not null;
    }

    /// <summary>Whether the thread runs none of the program's code before it reads the orders, or needs no orders.</summary>
    private bool WillObeyFirst(ThreadContext* follower)
    {
        if (follower->IsTranslating != 0)
            return follower->Linux.IsInSystemCall != 0;
        if (!joins)
            return true;

        // Branches are counted in a thread's own region only once its cache has been emptied.
        Interlocked.Increment(ref _process->ThreadListReaders);
        ThreadContext* guest = follower->Follow.Guest;
        bool isCounting = guest != null && (guest->Counting.Wanted & _process->Orders.Wanted) == _process->Orders.Wanted;
        Interlocked.Decrement(ref _process->ThreadListReaders);
        return isCounting;
    }

    /// <summary>Sends the signal if that is safe now. Returns why it never will be, or null.</summary>
    private string? Signal(ThreadContext* follower, int id)
    {
        bool isMasked = (Hexadecimal(ProcFiles.StatusField(id, "SigBlk")) >> (_signal - 1) & 1) != 0;
        string[]? call = ProcFiles.SystemCallOf(id);
        if (isMasked || call?[0] == Invariant($"{SystemCalls.WaitForSignal}"))
        {
            bool isHopeless = KnownToBlock.Contains(id) || (_clock.Elapsed > PatienceWithMask && !ProcFiles.IsRunnable(id));
            if (isHopeless)
                KnownToBlock.Add(id);
            return isHopeless ? Blocks : null;
        }

        KnownToBlock.Remove(id);
        if (call is null && follower->IsTranslating == 0 && !ProcFiles.IsRunnable(id))
            return "It is asleep, and /proc does not say in which system call, so waking it could break that call.";

        // The fields are the number, six arguments, the stack pointer and the return address.
        ref FollowerState state = ref follower->Follow;
        (state.BlockedCall, state.BlockedArgument, state.BlockedAt) =
            call is [var number, var first, _, _, _, _, _, _, var next] && ulong.TryParse(number, CultureInfo.InvariantCulture, out ulong known)
                ? (known, Hexadecimal(first), Hexadecimal(next))
                : default;
        state.IsSignalled = true;
        if (_signal != 0 && _process->SystemCall(SystemCalls.SignalThread, _process->Id, id, _signal, 0) == 0)
            return null;

        state.IsSignalled = false;
        return "It could not be sent a signal.";
    }
}
