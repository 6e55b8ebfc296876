namespace PmcNet.Tests.Counting;

/// <summary>Whatever throws inside a call, the next call must not wait for ever on a lock that the first one took.</summary>
[Collection(nameof(RefusalTests))]
public class LockReleaseTests
{
    [Fact]
    public void A_region_outlives_a_throw_as_it_starts_or_stops()
    {
        using var kernel = StagedKernel.WithPmu();
        WithoutHanging(() =>
        {
            // With two sets in use, each is switched on and off at its edges.
            using CountRegion other = Pmc.StartCount("r2", kernel.Options), region = Pmc.StartCount("r1", kernel.Options);
            FailsOnce(kernel, region.Dispose);
            region.Dispose();
            Pmc.StartCount("r1", kernel.Options).Dispose();
            FailsOnce(kernel, () => Pmc.StartCount("r1", kernel.Options));
            Pmc.StartCount("r1", kernel.Options).Dispose();
        });
    }

    [Fact]
    public void A_group_outlives_a_throw_as_it_starts_stops_or_closes()
    {
        using var kernel = StagedKernel.WithPmu();
        WithoutHanging(() =>
        {
            using CountRegion other = Pmc.StartCount("r2", kernel.Options);
            using var group = CounterGroup.Open("r1", kernel.Options);
            FailsOnce(kernel, group.Start);
            group.Start();
            FailsOnce(kernel, () => group.Stop(new CounterValue[1]));
            group.Start();
            FailsOnce(kernel, group.Dispose);
        });
    }

    [Fact]
    public void A_flow_outlives_an_interrupt_while_it_waits_for_another_thread() => WithoutHanging(() =>
    {
        using ManualResetEventSlim entered = new(), released = new();
        using CountRegion region = Pmc.StartCount("task-clock", new CountOptions { Scope = CountScope.AsyncFlow });
        var visitor = new Thread(() =>
        {
            entered.Set();
            released.Wait();
        });
        visitor.Start();
        entered.Wait();
        Thread.CurrentThread.Interrupt();
        Assert.Throws<ThreadInterruptedException>(region.StopCount);
        released.Set();
        visitor.Join();
        Assert.True(region.StopCount()[0].HasValue);
    });

    private static void FailsOnce(StagedKernel kernel, Action action)
    {
        kernel.ControlFailure = new InsufficientMemoryException();
        Assert.Throws<InsufficientMemoryException>(action);
    }

    private static void WithoutHanging(Action action) =>
        Assert.True(Task.Factory.StartNew(action, TaskCreationOptions.LongRunning).Wait(TimeSpan.FromMinutes(1)), "A lock was left held.");
}
