using System.Diagnostics;
using System.Runtime.CompilerServices;
using PmcNet.Counting;
using PmcNet.Instrumentation;

namespace PmcNet.HandOffs;

/// <summary>Whether an action hands work to other threads, which decides the scope that counts all of it.</summary>
internal enum HandOff
{
    /// <summary>All the work stays on the calling thread.</summary>
    None,

    /// <summary>Work moves to other threads with the execution context, so <see cref="CountScope.AsyncFlow"/> follows it.</summary>
    Flows,

    /// <summary>The action wakes, or spin-waits for, a thread that does not inherit its execution context.</summary>
    Hidden,

    /// <summary>The action leaves work behind that has not run yet, such as a timer or a task that nobody awaits.</summary>
    Pending,
}

/// <summary>Detects other threads that run in the execution context of one call.</summary>
internal sealed class HandOffWatch
{
    private const int Trials = 3, TrialsInDoubt = 9, TellingContacts = 4, MostRepeats = 5;

    private static readonly AsyncLocal<StrongBox<HandOffWatch>?> Token = new(OnChange);

    private readonly Thread _caller = Thread.CurrentThread;
    private WeakReference? _token;
    private int _inside, _visits;

    /// <summary>Whether another thread has run in the context.</summary>
    public bool HasVisitors => Volatile.Read(ref _visits) > 0;

    /// <summary>The garbage collections that <see cref="AwaitEnd"/> has forced.</summary>
    public int Collections { get; private set; }

    /// <summary>
    /// Runs an action a few times to see where its work goes. Occasional contact with other threads, such as a contended lock or waking the
    /// tiered compiler, is ignored.
    /// </summary>
    /// <param name="run">Runs the action through the wrapper that it receives, and does any set-up outside the wrapper.</param>
    /// <param name="patience">How long to wait for threads that the action leaves running.</param>
    public static HandOff Classify(Action<Action<Action>> run, TimeSpan patience)
    {
        int contacts = 0, pending = 0, repeats = 0;
        for (int trial = 0; trial < (contacts > 0 ? TrialsInDoubt : Trials) + Math.Min(repeats, MostRepeats); trial++)
        {
            // Let workers block: some poll with short sleeps first, and take work without a futex wake that we could see.
            Thread.Sleep(contacts > 0 || trial > 1 ? 8 : 2 << trial);
            var watch = new HandOffWatch();
            bool? met = false;
            run(action => watch.Run(() => met = MeetsAnother(action)));
            contacts += met is true ? 1 : 0;
            repeats += met is null ? 1 : 0;
            if (!watch.AwaitEnd(patience) && ++pending > 1)
                return HandOff.Pending;
            if (pending == 0 && watch._visits > 0)
                return HandOff.Flows;
            if (pending == 0 && contacts == TellingContacts)
                return HandOff.Hidden;
        }

        return pending > 0 ? HandOff.Flows : HandOff.None;
    }

    /// <summary>Runs the action in a watched execution context, and then restores the caller's context.</summary>
    public void Run(Action action)
    {
        // The caller has suppressed the flow of the execution context, so there is nothing to watch.
        if (ExecutionContext.Capture() is not { } context)
        {
            action();
            return;
        }

        ExecutionContext.Run(context, _ =>
        {
            // Calls that share a watch share its token, while any of them still holds that.
            Token.Value = _token?.Target as StrongBox<HandOffWatch> ?? new StrongBox<HandOffWatch>(this);
            _token = new WeakReference(Token.Value);
            action();
        }, null);
    }

    /// <summary>
    /// Waits until nothing more can run in the context, and returns false on timeout. Queued work and timers keep the context alive, so
    /// this forces garbage collections until the context is collected.
    /// </summary>
    public bool AwaitEnd(TimeSpan patience)
    {
        long start = Stopwatch.GetTimestamp();
        for (int pause = 0; _token is { IsAlive: true }; pause = Math.Min(pause * 2 + 1, 100))
        {
            if (Stopwatch.GetElapsedTime(start) > patience)
                return false;
            Thread.Sleep(pause);
            if (Volatile.Read(ref _inside) <= 0)
            {
                GC.Collect(GenerationOf(_token));
                Collections++;
            }
        }

        return true;
    }

    // Not inlined, so that the caller's frame does not hold the target.
    [MethodImpl(MethodImplOptions.NoInlining)]
    private static int GenerationOf(WeakReference weak) => weak.Target is { } target ? GC.GetGeneration(target) : 0;

    /// <summary>Whether the action woke or spun for another thread. Null if a GC, which also wakes threads, ran meanwhile.</summary>
    private static bool? MeetsAnother(Action action)
    {
        if (InstrumentedThread.FindObstacle() is not null)
        {
            action();
            return false;
        }

        IdleWorkers.AwaitAsleep();
        using CountRegion region = Pmc.StartCount("instructions", new CountOptions { Backend = CountBackend.Instrumented });
        InstrumentedThread? thread = CountingThread.Current.Instrumented;
        (long? contacts, int collections) = (thread?.Contacts, GC.CollectionCount(0));
        action();
        bool met = thread?.Contacts > contacts;
        return met && GC.CollectionCount(0) != collections ? null : met;
    }

    private static void OnChange(AsyncLocalValueChangedArgs<StrongBox<HandOffWatch>?> change)
    {
        if (change.PreviousValue?.Value is { } left && left._caller != Thread.CurrentThread)
            Interlocked.Decrement(ref left._inside);
        if (change.CurrentValue?.Value is { } entered && entered._caller != Thread.CurrentThread)
        {
            Interlocked.Increment(ref entered._inside);
            Interlocked.Increment(ref entered._visits);
        }
    }
}
