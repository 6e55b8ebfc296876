using System.Collections.Concurrent;
using System.Diagnostics;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Hosting;
using Microsoft.AspNetCore.TestHost;
using Microsoft.Extensions.Logging;
using Microsoft.FSharp.Collections;
using Microsoft.FSharp.Control;
using Microsoft.FSharp.Core;

namespace PmcNet.Testing.Tests;

/// <summary>Work that an action causes and that its own threads do not do.</summary>
public class UncountedWorkTests
{
    private const int Steps = 1_000_000;

    public UncountedWorkTests() => Assert.SkipUnless(ThisMachine.CanInstrument, ThisMachine.NoInstrumentation);

    [Theory]
    [InlineData(false, "/spin")]
    [InlineData(false, "/tiny")]
    [InlineData(true, "/spin")]
    public async Task A_request_to_a_server_in_the_process_is_inconclusive(bool kestrel, string path)
    {
        await using WebApplication app = await Serve(kestrel);
        using HttpClient client = ClientOf(app, kestrel);
        Inconclusive("Scope = CountScope.Process", () => Budget.Instructions(100_000, () => client.GetStringAsync(path)));
        Inconclusive("Scope = CountScope.Process", () => Budget.AllocatedBytes(100_000, () => client.GetStringAsync(path)));
        if (kestrel)
        {
            Inconclusive("itself the server", () =>
                Budget.Instructions(100_000, () => client.Send(new HttpRequestMessage(HttpMethod.Get, path))));
        }
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task The_scope_of_the_process_counts_an_endpoint_and_repeats(bool kestrel)
    {
        await using WebApplication app = await Serve(kestrel);
        using HttpClient client = ClientOf(app, kestrel);
        var options = new BudgetOptions { Scope = CountScope.Process, Runs = 15 };
        long endpoint = Budget.Instructions(long.MaxValue, () => Work.Loop(Steps)).Measured;

        var failure =
            Assert.Throws<BudgetExceededException>(() => Budget.Instructions(100_000, () => client.GetStringAsync("/spin"), options));
        BudgetResult again = Budget.Instructions(long.MaxValue, () => client.GetStringAsync("/spin"), options);

        Assert.InRange(failure.Result.Measured, endpoint, endpoint + 300_000);
        Assert.InRange(again.Measured, failure.Result.Measured * 0.98, failure.Result.Measured * 1.02);
        Assert.Matches(@"Costliest methods:\n.*Work\.Loop", failure.Message);
    }

    [Fact]
    public void The_scope_of_the_process_refuses_to_count_a_busy_neighbour()
    {
        bool isOver = false;
        var neighbour = new Thread(() =>
        {
            while (!Volatile.Read(ref isOver))
                Work.Loop(1000);
        })
        { Name = "neighbour" };
        neighbour.Start();
        try
        {
            Inconclusive("'neighbour' is busy", () => Budget.Instructions(1000, () => 1, new BudgetOptions { Scope = CountScope.Process }));
        }
        finally
        {
            Volatile.Write(ref isOver, true);
            neighbour.Join();
        }
    }

    [Fact]
    public void A_flow_that_awaits_a_worker_is_inconclusive_unless_its_scope_is_stated()
    {
        using var queue = new BlockingCollection<TaskCompletionSource<long>>();
        var worker = new Thread(() =>
        {
            foreach (TaskCompletionSource<long> request in queue.GetConsumingEnumerable())
                request.SetResult(Work.Loop(Steps));
        });
        async Task<long> Ask()
        {
            var request = new TaskCompletionSource<long>(TaskCreationOptions.RunContinuationsAsynchronously);
            queue.Add(request);
            return await request.Task;
        }

        worker.UnsafeStart();
        try
        {
            Inconclusive("another thread", () => Budget.Instructions(100_000, Ask));
            Budget.Instructions(100_000, Ask, new BudgetOptions { Scope = CountScope.AsyncFlow, Runs = 3 });
        }
        finally
        {
            queue.CompleteAdding();
            worker.Join();
        }
    }

    [Fact]
    public void A_child_process_is_named() => Inconclusive("'sleep 0.01'", () => Budget.Instructions(long.MaxValue, () =>
    {
        using Process child = Process.Start("sleep", "0.01");
        child.WaitForExit();
    }));

    [Fact]
    public void A_result_that_has_not_run_is_inconclusive()
    {
        int[] numbers = [3, 1, 2];
        Inconclusive("ToList", () => Budget.Instructions(1000, () => numbers.Where(n => n > 1)));
        Inconclusive("GC.KeepAlive", () => Budget.AllocatedBytes(1000, () => numbers.Order()));
        Inconclusive("ToList", () => Budget.Instructions(1000, () => numbers.GroupBy(n => n)));
        Inconclusive("ToList", () => Budget.Instructions(1000, () => numbers.AsQueryable()));
        Inconclusive("ToList", () => Budget.Instructions(1000, () => Task.FromResult(numbers.Select(n => n))));
        Inconclusive("ToList", () => Budget.Instructions(1000, () => SeqModule.Map(FuncConvert.FromFunc((int n) => n), numbers)));
        Inconclusive("ToList", () => Budget.Instructions(1000, () => (numbers.Select(n => n), 3)));
        Inconclusive("ToList", () => Budget.Instructions(1000, () => Microsoft.AspNetCore.Http.Results.Ok(numbers.Select(n => n))));
        Inconclusive("its Count", () => Budget.Instructions(1000, () => System.Text.RegularExpressions.Regex.Matches("a", "a")));
        Inconclusive("await foreach", () => Budget.Instructions(1000, () => numbers.ToAsyncEnumerable().Select(n => n)));
        Inconclusive("F# async", () => Budget.Instructions(1000, () => FSharpAsync.Sleep(1)));
        Inconclusive("its Value", () => Budget.Instructions(1000, () => new Lazy<int>(numbers.Sum)));
    }

    [Fact]
    public void A_result_that_has_run_is_measured()
    {
        int[] numbers = [3, 1, 2];
        Func<object>[] actions =
        [
            () => numbers.Where(n => n > 1).ToHashSet(), () => numbers.ToLookup(n => n), () => numbers.ToLookup(n => n)[1],
            () => Enumerable.Empty<int>(), () => ListModule.OfArray(numbers), () => "text",
        ];
        Assert.All(actions, action => Scoping.LazyResult.Refuse(action()));
        Assert.NotEqual(0, Budget.AllocatedBytes(1000, () => GC.KeepAlive(numbers.Where(n => n > 1))).Measured);
    }

    [Fact]
    public void Work_that_only_some_calls_hand_over_is_followed()
    {
        int calls = 0;
        BudgetResult result = Assert.Throws<BudgetExceededException>(() =>
            Budget.Instructions(10_000, () => ++calls % 20 == 0 ? Task.Run(() => Work.Loop(100_000)) : Task.CompletedTask)).Result;
        Assert.Equal(CountScope.AsyncFlow, result.Scope);
        Assert.InRange(result.Measured, 500_000 / 20, 900_000 / 20);
    }

    [Fact]
    public void The_scheduler_is_left_out_of_a_flow()
    {
        long work = Budget.Instructions(long.MaxValue, () => Work.Loop(1000)).Measured;
        BudgetResult result = Budget.Instructions(long.MaxValue, async () =>
        {
            await Task.Yield();
            return Work.Loop(1000);
        });
        Assert.InRange(result.Measured - work, 100, 1500);
        Assert.Contains("in queueing, waking and spinning", result.ToString());
    }

    private static void Inconclusive(string why, Action budget) =>
        Assert.Contains(why, Assert.Throws<BudgetInconclusiveException>(budget).Message);

    private static async Task<WebApplication> Serve(bool kestrel)
    {
        WebApplicationBuilder builder = WebApplication.CreateSlimBuilder();
        builder.Logging.ClearProviders();
        _ = kestrel ? builder.WebHost.UseUrls("http://127.0.0.1:0") : builder.WebHost.UseTestServer();
        WebApplication app = builder.Build();
        app.MapGet("/spin", () => Work.Loop(Steps) == 0 ? "zero" : "done");
        app.MapGet("/tiny", () => "done");
        await app.StartAsync(TestContext.Current.CancellationToken);
        return app;
    }

    private static HttpClient ClientOf(WebApplication app, bool kestrel) =>
        kestrel ? new HttpClient(new SocketsHttpHandler { UseProxy = false }) { BaseAddress = new Uri(app.Urls.Single()) }
            : app.GetTestClient();
}
