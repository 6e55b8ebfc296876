namespace PmcNet.Tests.Scopes;

public class CountAsyncTests
{
    [Fact]
    public async Task It_counts_across_awaits_and_leaves_out_the_caller()
    {
        var released = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        Task<CounterReading> counting = Pmc.CountAsync("allocated_bytes", async () =>
        {
            Allocate(1_000_000);
            await released.Task.ConfigureAwait(false);
            await Task.Run(() => Allocate(2_000_000)).ConfigureAwait(false);
        });
        Allocate(4_000_000);
        released.SetResult();

        Assert.True((await counting)["allocated_bytes"].TryGetValue(out long bytes));
        Assert.InRange(bytes, 3_000_000, 3_100_000);
    }

    [Fact]
    public async Task It_keeps_a_wider_scope()
    {
        CounterReading reading = await Pmc.CountAsync("task-clock", () => Task.Delay(1), new CountOptions { Scope = CountScope.Process });
        Assert.Single(reading.Breakdown(BreakdownBy.None));
    }

    [Fact]
    public async Task A_failure_of_the_work_or_of_the_events_reaches_the_caller()
    {
        await Assert.ThrowsAsync<TimeoutException>(() => Pmc.CountAsync("task-clock", () => Task.FromException(new TimeoutException())));
        await Assert.ThrowsAsync<EventSyntaxException>(() => Pmc.CountAsync("no-such-event", () => throw new InvalidOperationException()));
        Assert.True(Pmc.CountAsync("task-clock", () => Task.FromCanceled(new CancellationToken(canceled: true))).IsCanceled);
    }

    private static void Allocate(int bytes) => GC.KeepAlive(new byte[bytes]);
}
