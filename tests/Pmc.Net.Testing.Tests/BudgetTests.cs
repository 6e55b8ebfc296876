using System.Collections.Concurrent;
using System.Runtime.CompilerServices;

namespace PmcNet.Testing.Tests;

/// <summary>With the runtime's own defaults: tiered compilation and dynamic PGO.</summary>
public class BudgetTests
{
    private const long Plenty = 1_000_000_000;

    public BudgetTests() => Assert.SkipUnless(ThisMachine.CanInstrument, ThisMachine.NoInstrumentation);

    [Fact]
    public void Code_is_measured_as_the_last_tier_compiles_it()
    {
        BudgetResult tiered = Budget.Instructions(Plenty, () => Tiered(300)), optimised = Budget.Instructions(Plenty, () => Optimised(300));

        Assert.InRange(tiered.Measured, optimised.Measured * 0.7, optimised.Measured * 1.1);
        Assert.Equal((CounterSource.Instrumented, CountScope.Thread, 600), (tiered.Source, tiered.Scope, tiered.Runs));
        Assert.Empty(tiered.Notes);

        static long Tiered(int steps) => steps == 0 ? 0 : new Box(steps).Value + new Box(Tiered(steps - 1)).Value * 3;

        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        static long Optimised(int steps) => steps == 0 ? 0 : new Box(steps).Value + new Box(Optimised(steps - 1)).Value * 3;
    }

    [Fact]
    public void An_empty_action_costs_nothing() => Assert.Equal(0, Budget.Instructions(0, () => { }).Maximum);

    [Fact]
    public void A_failure_states_the_figures_the_costliest_methods_and_what_to_do()
    {
        var failure = Assert.Throws<BudgetExceededException>(() => Budget.Instructions(10_000, () => Work.Loop(10_000) + Work.Extra(1000)));

        long measured = failure.Result.Measured;
        Assert.Equal(10_000, failure.Limit);
        Assert.Matches(@"budget: +10,000\n", failure.Message);
        Assert.Contains(FormattableString.Invariant($"measured: {measured:N0} (mean of 600 runs"), failure.Message);
        Assert.Contains(FormattableString.Invariant($"({(measured - 10_000) / 100.0:0.0#}%)"), failure.Message);
        Assert.Matches(@"source: +Instrumented", failure.Message);
        Assert.Matches(@"Costliest methods:\n.*Work\.Loop\(int\)\n.*Work\.Extra\(int\)\n", failure.Message);
        Assert.Contains("raise the budget", failure.Message);
    }

    [Fact]
    public void A_set_up_is_not_counted() =>
        Assert.InRange(Budget.Instructions(Plenty, setup: () => Work.Loop(10_000), action: value => value + 1).Measured, 0, 10);

    [Fact]
    public void Other_events_and_allocated_bytes_have_budgets_too()
    {
        Assert.InRange(Budget.Event("branches", Plenty, () => Work.Loop(1000)).Measured, 1000, 1010);
        Assert.Equal(1024, Assert.Throws<BudgetExceededException>(() => Budget.AllocatedBytes(1023, () => new byte[1000])).Result.Measured);
        Assert.Equal(0, Budget.AllocatedBytes(0, () => Work.Loop(10)).Measured);
    }

    [Fact]
    public void Two_actions_are_compared()
    {
        Assert.InRange(Budget.Compare(() => Work.Loop(2000), () => Work.Loop(1000), atMostRatio: 0.6).Ratio, 0.49, 0.51);
        Assert.Contains(
            "times the reference's",
            Assert.Throws<BudgetExceededException>(() => Budget.Compare(() => Work.Loop(1000), () => Work.Loop(1030))).Message);
    }

    [Theory]
    [InlineData("awaited")]
    [InlineData("value task")]
    [InlineData("blocked on")]
    [InlineData("parallel")]
    [InlineData("forgotten")]
    [InlineData("thread")]
    public void Work_on_other_threads_is_counted(string how)
    {
        const int Steps = 400_000;
        static async ValueTask<long> Later()
        {
            await Task.Yield();
            return Work.Loop(Steps);
        }

        using var meeting = new Barrier(2);
        var options = new BudgetOptions { Runs = 3 };
        Action budget = how switch
        {
            "awaited" => () => Budget.Instructions(Steps, async () => await Task.Run(() => Work.Loop(Steps)), options),
            "value task" => () => Budget.Instructions(Steps, Later, options),
            "blocked on" => () => Budget.Instructions(Steps, () => Later().AsTask().Result, options),
            "parallel" => () => Budget.Instructions(
                Steps, () => Parallel.For(0, 2, _ => Work.Loop(meeting.SignalAndWait(-1) ? Steps / 2 : 0)), options),
            "forgotten" => () => Budget.Instructions(Steps, () => { _ = Task.Run(() => Work.Loop(Steps)); }, options),
            _ => () => Budget.Instructions(Steps, () => new Thread(() => Work.Loop(Steps)).Start(), options),
        };
        var failure = Assert.Throws<BudgetExceededException>(budget);
        Assert.InRange(failure.Result.Measured, Steps * 4, Steps * 12);
        Assert.Matches(@"Costliest methods:\n +[\d,]+ +\d+\.\d%  \S+Work\.Loop\(int\)\n", failure.Message);
    }

    [Fact]
    public void Waiting_for_a_worker_that_never_sleeps_is_inconclusive()
    {
        const int Quit = -1;
        int steps = 0;
        var worker = new Thread(() =>
        {
            for (int asked; (asked = Volatile.Read(ref steps)) != Quit;)
            {
                if (asked == 0)
                    continue;
                Work.Loop(asked);
                Volatile.Write(ref steps, 0);
            }
        });
        worker.UnsafeStart();
        try
        {
            Inconclusive("another thread", () => Budget.Instructions(Plenty, () =>
            {
                Volatile.Write(ref steps, 1_000_000);
                while (Volatile.Read(ref steps) != 0)
                    Thread.Yield();
            }));
        }
        finally
        {
            Volatile.Write(ref steps, Quit);
            worker.Join();
        }
    }

    [Fact]
    public void Work_that_cannot_be_followed_is_inconclusive()
    {
        using var queue = new BlockingCollection<int>();
        var worker = new Thread(() => queue.GetConsumingEnumerable().ToList().ForEach(steps => Work.Loop(steps)));
        worker.UnsafeStart();
        try
        {
            Inconclusive("another thread", () => Budget.Instructions(Plenty, () => queue.Add(1)));
            Assert.InRange(
                Budget.Instructions(Plenty, () => queue.Add(1), new() { CallingThreadOnly = true, Runs = 51 }).Measured, 10, 100_000);
        }
        finally
        {
            queue.CompleteAdding();
            worker.Join();
        }

        Inconclusive(
            "leaves work behind",
            () => Budget.Instructions(Plenty, () => { _ = Task.Delay(60_000).ContinueWith(_ => Work.Loop(1), TaskScheduler.Default); }));
        Inconclusive(
            "had not finished",
            () => Budget.Instructions(Plenty, () => new TaskCompletionSource().Task, new() { Timeout = TimeSpan.FromMilliseconds(200) }));
    }

    [Fact]
    public void Sleeping_is_no_hand_off() => Assert.Equal(CountScope.Thread, Budget.Instructions(Plenty, () => Thread.Sleep(1)).Scope);

    [Fact]
    public void Without_a_count_or_an_undisturbed_run_it_is_inconclusive()
    {
        Inconclusive("always read 0", () => Budget.Event("cs:u", Plenty, () => { }));
        Inconclusive("garbage collection", () => Budget.Instructions(Plenty, () => GC.Collect(0)));
        using (Pmc.StartCount("instr", new CountOptions { Backend = CountBackend.Instrumented }))
            Inconclusive("not counted exactly", () => Budget.Event("task-clock", Plenty, () => { }));
    }

    [Fact]
    public void The_actions_own_exception_and_bad_arguments_come_through()
    {
        Assert.Throws<FormatException>(() => Budget.Instructions(Plenty, void () => throw new FormatException()));
        Assert.Throws<FormatException>(() => Budget.Instructions(Plenty, () => Task.FromException(new FormatException())));
        Assert.Throws<ArgumentOutOfRangeException>(() => Budget.Instructions(-1, () => { }));
        Assert.Throws<ArgumentNullException>(() => Budget.Instructions(1, null));
        Assert.Throws<ArgumentException>(() => Budget.Event("instr,branches", 1, () => { }));
        Assert.Throws<EventSyntaxException>(() => Budget.Event("brunches", 1, () => { }));
        Assert.Throws<ArgumentOutOfRangeException>(() => Budget.Compare(() => { }, () => { }, double.NaN));
        Assert.Equal(CounterStatus.Exact, Pmc.StartCount("task-clock").StopCount()[0].Status);
    }

    [Fact]
    public void Calls_are_logged_inside_a_region_and_up_to_an_exception()
    {
        var options = new BudgetOptions { Runs = 3 };
        using (Pmc.StartCount("instr", new CountOptions { Backend = CountBackend.Instrumented }))
            Assert.InRange(Budget.Instructions(Plenty, () => new byte[100], options).Measured, 10, 100);

        static object ThrowIfLogged() =>
            Counting.CountingThread.Current.Instrumented is { IsProfiled: true } ? throw new FormatException() : new byte[100];
        Assert.Throws<FormatException>(() => Budget.Instructions(Plenty, ThrowIfLogged, options));
    }

    private static void Inconclusive(string why, Action budget) =>
        Assert.Contains(why, Assert.Throws<BudgetInconclusiveException>(budget).Message);

    private readonly record struct Box(long Value);
}
