using Microsoft.Extensions.DependencyInjection;

namespace PmcNet.Tests.Services;

public class InjectionTests
{
    [Fact]
    public void The_service_counts_a_module_that_the_container_built_and_takes_it_away_again()
    {
        var queue = new Queue<int>();
        using (ServiceProvider provider = new ServiceCollection()
            .AddSingleton(queue).AddPmc(o => o.Events = "injected_depth").AddPmcModule<QueueModule>().AddPmcModule<QueueModule>()
            .AddPmc(o => o.MeterName = null)
            .BuildServiceProvider())
        {
            IPmc pmc = provider.GetRequiredService<IPmc>();
            using ICountRegion region = pmc.StartCount("injected_depth");
            using (pmc.Measure("enqueue"))
                queue.Enqueue(1);
            Assert.Equal((1, 1), (region.StopCount()[0].Value, pmc.Summarize()[0]["injected_depth"].Sum));
        }

        Assert.DoesNotContain(Pmc.Modules.List(), module => module.Name == "injected");
    }

    [Fact]
    public void A_stand_in_needs_only_the_public_api()
    {
        using ServiceProvider provider = new ServiceCollection().AddSingleton<IPmc, StandIn>().AddPmc().BuildServiceProvider();
        IPmc pmc = provider.GetRequiredService<IPmc>();
        pmc.Measure("anything").Dispose();
        CounterReading reading = pmc.StartCount("instr,cycles").StopCount();

        Assert.Equal((5000, false), (reading["instr"].Value, reading["cycles"].HasValue));
        Assert.Contains("not measured", reading.ToString());
        Assert.Throws<ArgumentException>(() => CounterReading.FromValues("instr", 1, 2));
    }

    private sealed class QueueModule(Queue<int> queue) : IMonitoringModule
    {
        public string Name => "injected";

        public IReadOnlyList<VirtualCounter> Counters => [new("injected_depth", CounterExtent.Process) { IsLevel = true }];

        public long Read(int counter, CountScope scope) => queue.Count;
    }

    private sealed class StandIn : IPmc, ICountRegion
    {
        public RegionCall Measure(string name) => default;

        public IReadOnlyList<RegionSummary> Summarize() => [];

        public ICountRegion StartCount(string events, CountOptions options = null) => this;

        public CounterReading StopCount() => CounterReading.FromValues("instr,cycles", 5000, null);

        public CounterReading Read() => StopCount();

        public void Pause()
        {
        }

        public void Resume()
        {
        }

        public void Dispose()
        {
        }
    }
}
