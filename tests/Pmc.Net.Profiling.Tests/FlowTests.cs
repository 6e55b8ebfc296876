namespace PmcNet.Profiling.Tests;

/// <summary>Exact profiles of async flows.</summary>
public class FlowTests
{
    private static readonly ProfileOptions OfFlow = new() { Scope = CountScope.AsyncFlow };

    public FlowTests() => Work.RequireInstrumentation();

    [Fact]
    public async Task A_flow_has_its_work_on_all_threads_and_none_of_another_flows()
    {
        const int Hops = 2000;
        Work.All(1);
        using ProfileSession alone = Profiler.StartExact();
        Work.Sixty(100);
        long each = alone.Stop().Named("Work.Sixty").Total;

        using var stop = new CancellationTokenSource();
        Task other = Task.Run(
            async () =>
            {
                for (; !stop.IsCancellationRequested; await Task.Yield())
                    Work.All(10);
            },
            TestContext.Current.CancellationToken);
        Profile profile = await Task.Run(async () =>
        {
            using ProfileSession session = Profiler.Start("instr", OfFlow);
            for (int i = 0; i < Hops / 2; i++)
                await Task.WhenAll(Task.Run(() => Work.Sixty(100)), Task.Run(() => Work.Sixty(100)));
            return session.Stop();
        });
        stop.Cancel();
        await other;

        Assert.Equal((Hops, Hops * each, false), (profile.Named("Work.Sixty").Calls, profile.Named("Work.Sixty").Total, profile.IsPartial));
        Assert.DoesNotContain(profile.Methods, method => method.Name.Contains("Work.Thirty"));
    }

    [Fact]
    public void Work_that_is_still_running_makes_the_profile_partial()
    {
        using ManualResetEventSlim started = new(), release = new();
        using ProfileSession session = Profiler.StartExact(OfFlow);
        var late = new Thread(() =>
        {
            started.Set();
            release.Wait();
            Work.All(1000);
        });
        late.Start();
        started.Wait(TestContext.Current.CancellationToken);
        Profile profile = session.Stop();
        GC.Collect();
        GC.WaitForPendingFinalizers();
        release.Set();
        late.Join();

        Assert.True(profile.IsPartial);
        Assert.Contains("still inside the flow", profile.ToString());
    }

    [Fact]
    public void An_exact_profile_of_another_process_is_refused_with_the_remedy() => Assert.Contains(
        "pmc record --backend instrumented",
        Assert.Throws<ArgumentException>(() => Profiler.StartExact(new ProfileOptions { Target = CountTarget.Processes(1) })).Message);
}
