using PmcNet.Counting;
using PmcNet.Interop;

namespace PmcNet.Tests.Modules;

public class ModuleTests
{
    private readonly CountOptions _options = new() { Host = new CountingHost(Kernel.Real, Machine.Current) };
    private readonly ScriptedModule _a = new("a"), _b = new("b");

    private ModuleRegistry Modules => _options.Host.Modules;

    [Theory]
    [InlineData(CountScope.Thread)]
    [InlineData(CountScope.Process)]
    [InlineData(CountScope.AsyncFlow)]
    public void Totals_and_levels_mix_with_events_and_metrics(CountScope scope)
    {
        Assert.True(Modules.Add(_a).IsActive && Modules.Add(_b).IsActive);
        using var region =
            Pmc.StartCount("{a_total,duration_time},A_LEVEL", _options with { Scope = scope, Metrics = "share = a_total / b_total" });
        (_a.Value, _b.Value) = (1005, 1020);
        region.Pause();
        _a.Value += 100;
        region.Resume();
        _a.Value += 5;
        CounterReading reading = region.StopCount();

        Assert.Equal((10, 1110, 0.5), (reading["a_total"].Value, reading["a_level"].Value, reading.Metric("share").Value));
        Assert.Equal((CounterSource.Module, "jobs"), (reading[0].Source, reading.Events[0].Unit));
        Assert.Contains("whole machine", reading[0].Reason);
    }

    [Theory]
    [InlineData("Probe")]
    [InlineData("Enable")]
    [InlineData("Read")]
    [InlineData("Configure")]
    [InlineData("Disable")]
    [InlineData("OnSample")]
    [InlineData("TryGetMetric")]
    public void A_module_that_throws_harms_only_its_own_counters(string member)
    {
        _a.ThrowsFrom = member;
        Modules.Add(_a);
        Modules.Add(_b);
        if (member == "Configure")
            Modules.Configure("a", "x", "y");
        if (member == "Disable")
            Modules.Deactivate("a");
        Modules.NotifySample(1, [], []);
        Assert.True(Modules.TryGetMetric("b", 1, out double metric) && metric == 1000);

        CounterReading reading = Pmc.StartCount("a_total,b_total,duration_time", _options).StopCount();
        Assert.Equal([false, true, true], reading.Select(value => value.HasValue));
        Assert.Equal(UnavailableCause.ModuleFailed, reading[0].Cause);
        Assert.Contains("'a' failed with InvalidOperationException: out of order", reading[0].Reason);
        Assert.Contains("OnSample", _b.Calls);

        _a.ThrowsFrom = null;
        Assert.True(Modules.Activate("a").IsActive);
        Assert.True(Pmc.StartCount("a_total,b_total,duration_time", _options).StopCount()[0].HasValue);
    }

    [Fact]
    public void A_modules_life_shows_in_its_counters()
    {
        CounterValue Count() => Pmc.StartCount("a_total", _options).StopCount()[0];
        Assert.Throws<EventSyntaxException>(() => Count());
        Modules.Add(_a);
        Assert.Contains("a_total", Assert.Throws<EventSyntaxException>(() => Pmc.StartCount("a_totel", _options)).Message);

        using var spanning = Pmc.StartCount("a_total", _options);
        Modules.Configure("a", "x", "y");
        Assert.Contains("no common origin", spanning.StopCount()[0].Reason);
        Assert.Equal(["Probe", "Enable", "Read", "Disable", "Configure", "Probe", "Enable", "Read"], _a.Calls);

        Modules.Deactivate("a");
        Assert.Contains("deactivated", Count().Reason);
        Assert.Throws<PmcException>(() => Pmc.StartCount("a_total", _options with { ThrowIfUnavailable = true }));
        Assert.True(Modules.Remove("a") && !Modules.Remove("a"));
        Assert.False(Count().HasValue);
        Modules.Add(new ScriptedModule("a"));
        Assert.True(Count().HasValue);
    }

    [Theory]
    [InlineData("fine", "cycles")]
    [InlineData("fine", "instr")]
    [InlineData("fine", "Energy_Pkg")]
    [InlineData("fine", "a,b")]
    [InlineData("rapl", "fine")]
    [InlineData("", "fine")]
    public void A_name_that_is_taken_or_malformed_is_refused(string module, string counter)
    {
        Assert.Throws<ArgumentException>(() => Modules.Add(new ScriptedModule(module) { Counters = [new(counter, CounterExtent.Thread)] }));
        Assert.Equal(["rapl", "hwmon", "resctrl", "dotnet", "thread_metrics"], Modules.List().Select(info => info.Name));
    }

    [Fact]
    public void The_runtime_counts_allocation_collection_and_compilation()
    {
        const string Events = "allocated_bytes,gc_collections,gc_gen2_collections,gc_pause,methods_jitted";
        using (var allocating = Pmc.StartCount("allocated_bytes,energy_pkg,temp_cpu", _options))
        {
            GC.KeepAlive(new byte[1000]);
            Assert.Equal(1024, allocating.StopCount()[0].Value);
        }

        using var region = Pmc.StartCount(Events);
        GC.Collect();
        Func<int> fresh = () => 1;
        fresh();
        Assert.All(region.StopCount().Skip(1), value => Assert.True(value.Value > 0));
    }
}
