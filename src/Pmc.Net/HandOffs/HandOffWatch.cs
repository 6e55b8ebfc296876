using System.Diagnostics;
using System.Runtime.CompilerServices;
using PmcNet.Counting;
using PmcNet.Instrumentation;

namespace PmcNet.HandOffs;

/// <summary>Where an action's work goes, and so which scope counts all of it.</summary>
internal enum HandOff
{
    /// <summary>It stays on the calling thread.</summary>
    None,

    /// <summary>Some goes to other threads with the execution context, so <see cref="CountScope.AsyncFlow"/> follows it.</summary>
    Flows,

    /// <summary>The action wakes, or spins for, a thread that its execution context does not reach.</summary>
    Hidden,

    /// <summary>The action leaves work behind that has not run yet, such as a timer or a task that nobody awaits.</summary>
    Pending,
}

/// <summary>Sees the threads that take on the execution context of one call.</summary>
internal sealed class HandOffWatch
{
    private const int Trials = 3, TrialsInDoubt = 9, TellingContacts = 4, MostRepeats = 5;

    private static readonly AsyncLocal<StrongBox<HandOffWatch>?> Token = new(OnChange);

    private readonly Thread _caller = Thread.CurrentThread;
    private WeakReference? _token;
    private int _inside, _visits;

    /// <summary>The collections that <see cref="AwaitEnd"/> has caused.</summary>
    public int Collections { get; private set; }

    /// <summary>
    /// Tries an action a few times. What it does only now and then, such as meeting a busy lock or waking the tiered compiler, is not held
    /// against it.
    /// </summary>
    /// <param name="run">Is given a wrapper to run the action in, and does any set-up outside that.</param>
    /// <param name="patience">How long to wait for threads that the action leaves running.</param>
    public static HandOff Classify(Action<Action<Action>> run, TimeSpan patience)
    {
        int contacts = 0, pending = 0, repeats = 0;
        for (int trial = 0; trial < (contacts > 0 ? TrialsInDoubt : Trials) + Math.Min(repeats, MostRepeats); trial++)
        {
            // Some workers poll with short sleeps before they need waking.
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

    /// <summary>Runs the action in a context that is watched, and that ends with it on this thread.</summary>
    public void Run(Action action)
    {
        // Where the caller suppresses the flow, there is none to watch.
        if (ExecutionContext.Capture() is not { } context)
        {
            action();
            return;
        }

        ExecutionContext.Run(context, _ =>
        {
            _token = new WeakReference(Token.Value = new StrongBox<HandOffWatch>(this));
            action();
        }, null);
    }

    /// <summary>
    /// Waits until nothing more can run in the context. Whatever is queued or timed to do so keeps it alive, which only a collection
    /// can tell. False if that takes too long.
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

    /// <summary>Null if a collection, which wakes the threads that it stopped, leaves that open.</summary>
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
