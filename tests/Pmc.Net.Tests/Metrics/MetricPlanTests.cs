using PmcNet.Events;
using PmcNet.Tests.Events;

namespace PmcNet.Tests.Metrics;

public class MetricPlanTests
{
    private static readonly EventEncoder Skylake = DescribedMachine.Encoder("skylake-server");

    [Fact]
    public void Built_in_metrics_are_worked_out_from_staged_counts() => Assert.Equal(
        ["ipc = 2 insn per cycle", "ghz = 3 GHz", "cpi = 0.5 cycles per insn", "cpus_utilized = 0.25 CPUs utilized",
            "llc_mpki = 5 per 1000 insn", "llc_miss_rate = 10 % of all LL-cache refs"],
        Evaluate(Skylake, "Basic, LLC-MPKI, llc_miss_rate, IPC",
            "instructions=6000 cycles=3000 task-clock=1000 duration_time=4000 llc_misses=30 llc_references=300").Select(v => v.ToString()));

    [Theory]
    [InlineData("ipc,cpi,ghz", "{instructions,cycles}:W,task-clock")]
    [InlineData("ipc,branch_mpki,branch_miss_rate", "{instructions,cycles,branch-misses,branches}:W")]
    [InlineData("a = r1 + r2 + r3 + r4, b = r4 + r5, c = r1 / r3", "{r1,r2,r3,r4}:W,{r4,r5}:W")]
    [InlineData("x = cycles if #smt_on else branches", "cycles")]
    [InlineData("x = cycles / dtlb_misses", "")]
    [InlineData("smi", "msr/aperf/,cycles:uk,msr/smi/")]
    [InlineData("transaction", "{cycles-t,cycles,cycles-ct,tx-start,el-start}:W")]
    public void The_events_that_metrics_need_are_added_and_grouped(string metrics, string events) =>
        Assert.Equal(events, Skylake.PlanMetrics(metrics).Events);

    [Theory]
    [InlineData("instr:u,cs,pmc1", true, "{instr:u,pmc1}:W,cs")]
    [InlineData("{instr,cycles,cs}", true, "{instr,cycles,cs}")]
    [InlineData("{instr,cs},cycles:k", true, "{instr,cs},cycles:k,{instructions,cycles}:W")]
    [InlineData("instr", false, "instr,cycles")]
    public void Typed_events_serve_where_they_count_the_same(string typed, bool grouped, string events) =>
        Assert.Equal(
            events, MetricPlanner.Plan(
                Skylake.MetricCatalog, Skylake.Lookup.Resolve(typed).Events, "ipc", new MetricOptions { GroupsEvents = grouped }).Events);

    [Fact]
    public void Metrics_that_do_not_share_count_their_own_events() => Assert.Equal(
        "{instructions,cycles}:W,{instructions,branch-misses}:W",
        MetricPlanner.Plan(Skylake.MetricCatalog, [], "ipc,branch_mpki", new MetricOptions { SharesEvents = false }).Events);

    [Theory]
    [InlineData(300, 300, true)]
    [InlineData(300, 100, false)]
    [InlineData(100, 300, false)]
    public void A_threshold_is_judged_once_its_events_are_counted(int first, int second, bool isPast)
    {
        using var tables = new TemporaryDirectory();
        tables.Write("arch/x86/mapfile.csv", "Family-model,Version,Filename,EventType\nGenuineIntel-6-55-[0-9A-F],v1,own,core\n");
        tables.Write("arch/x86/own/metrics.json", """
            [{ "MetricName": "a", "MetricExpr": "r1 / 1000", "MetricThreshold": "a > 0.2 & b > 0.2", "ScaleUnit": "100%" },
             { "MetricName": "b", "MetricExpr": "r2 / 1000" }]
            """);
        MetricValue Judge(bool addsEvents, string events)
        {
            MetricSet set = MetricPlanner.Plan(
                new EventEncoder(Skylake.Lookup.Machine, tables.Path).MetricCatalog, [], "a",
                    new MetricOptions { CountsThresholdEvents = addsEvents });
            Assert.Equal(events, set.Events);
            return Assert.Single(set.Evaluate(name => name == "r1" ? first : second));
        }

        Assert.Equal(isPast, Judge(addsEvents: true, "r1,r2").IsPastThreshold);
        Assert.Null(Judge(addsEvents: false, "r1").IsPastThreshold);
    }

    [Fact]
    public void Top_down_on_Skylake_without_SMT_sums_to_1()
    {
        Machine machine = DescribedMachine.Variant(
            "skylake-server",
            null,
            ("devices/system/cpu/smt/active", "0"),
            ("~cpu/events/topdown-total-slots", "event=0x3c"),
            ("~cpu/events/topdown-total-slots.scale", "4"),
            ("~cpu/events/topdown-recovery-bubbles.scale", "4"));
        AssertShares(
            [20, 15, 40, 25],
            new EventEncoder(machine, ""),
            "topdown-total-slots=1000 topdown-fetch-bubbles=800 topdown-slots-issued=2000 topdown-slots-retired=1600 "
            + "topdown-recovery-bubbles=50");
    }

    [Fact]
    public void Top_down_on_Skylake_with_SMT_allows_for_the_other_thread_and_sums_to_1()
    {
        AssertShares(
            [20, 15, 40, 25],
            Skylake,
            "cycles=1000 cpu/event=0x3c,umask=0x2/=5 cpu/event=0x3c,umask=0x1/=10 topdown-fetch-bubbles=600 topdown-slots-issued=1500 "
            + "topdown-slots-retired=1200 cpu/topdown-recovery-bubbles,any=0/=50");
        Assert.Contains(
            "topdown-total-slots",
                MetricPlanner.Plan(Skylake.MetricCatalog, [], "TopdownL1", new MetricOptions { CountsWholeCores = true }).Events);
    }

    [Fact]
    public void Top_down_on_Zen_4_and_Neoverse_sums_to_1()
    {
        AssertShares(
            [20, 10, 40, 25, 5],
            new EventEncoder(DescribedMachine.Variant("zen3", "AuthenticAMD-25-11-1"), ""),
            "cycles=1000 de_no_dispatch_per_slot.no_ops_from_frontend=1200 de_src_op_disp.all=3000 ex_ret_ops=2400 "
            + "de_no_dispatch_per_slot.backend_stalls=1500 de_no_dispatch_per_slot.smt_contention=300");

        string[] aliases = ["op_retired", "op_spec", "unused", "stall_slot_backend", "stall_slot_frontend", "stall_slot"];
        Machine neoverse = DescribedMachine.Variant(
            "cortex-a57", null, [("~armv8_cortex_a57/caps/slots", "0x00000008"),
                .. aliases.Select((name, i) => ($"~armv8_cortex_a57/events/{name}", $"event={0x3a + i}"))]);
        AssertShares([20, 10, 40, 30], new EventEncoder(neoverse, ""),
            "cycles=1000 stall_slot_frontend=1600 stall_slot_backend=2400 stall_slot=4000 op_retired=80 op_spec=100");
    }

    [Fact]
    public void Top_down_on_a_hybrid_CPU_is_by_core_type_and_led_by_slots()
    {
        EventEncoder encoder = DescribedMachine.Encoder("alderlake");
        MetricSet set = encoder.PlanMetrics("TopdownL1,tma_backend_bound_group");
        var groups = encoder.Encode(set.Events).GroupBy(e => e.Group).Select(g => (g.First().Pmu, g.First().Config, g.Count()));
        Assert.Equal([("cpu_atom", 0x71UL, 4), ("cpu_core", 0x400UL, 6)], groups.Order());

        var values = set.Evaluate(name => name.Contains("be-bound") ? 70 : 10).ToDictionary(v => v.Name, v => v.Value);
        Assert.Equal((70, 70, 60),
            (values["cpu_atom/tma_backend_bound"], values["cpu_core/tma_backend_bound"], Math.Round(values["cpu_core/tma_core_bound"])));
    }

    [Theory]
    [InlineData("zen3", "TopdownL1", "no top-down events")]
    [InlineData("no-pmu", "tma_retiring", "PMU")]
    [InlineData("zen3", "transaction", "cycles-t")]
    public void Metrics_that_the_CPU_lacks_say_so(string machine, string metrics, string reason)
    {
        EventEncoder encoder = DescribedMachine.Encoder(machine);
        Assert.All(encoder.PlanMetrics(metrics).Evaluate(_ => 1), value => Assert.Contains(reason, value.Reason));
        Assert.Contains(reason, encoder.ListMetrics(metrics)[0].UnavailableReason);
    }

    [Fact]
    public void The_cost_of_SMIs_needs_counters_that_stop_in_them()
    {
        const string Counts = "msr/aperf/=1000 cycles:uk=900 msr/smi/=2";
        Assert.Equal(10, Evaluate(
            new EventEncoder(DescribedMachine.Variant("skylake-server", null, ("~cpu/freeze_on_smi", "1")), ""), "smi", Counts)[0].Value);
        Assert.Contains("freeze_on_smi", Evaluate(
            new EventEncoder(DescribedMachine.Variant("skylake-server", null, ("~cpu/freeze_on_smi", "0")), ""), "smi", Counts)[0].Reason);
    }

    [Fact]
    public void Every_formula_in_Intels_Skylake_file_parses_and_has_a_value_where_its_PMUs_exist()
    {
        string[] boxes = ["cha_0", "cha_1", "upi_0", "iio_0"];
        (string, string)[] formats = [("event", "config:0-7"), ("umask", "config:8-15"), ("ch_mask", "config:36-43"),
            ("fc_mask", "config:44-46")];
        Machine machine = DescribedMachine.Variant("skylake-server", null,
        [
            ("devices/system/cpu/cpu0/tsc_freq_khz", "2100000"),
            .. boxes.SelectMany(
                (box, i) => formats.Select(f => ($"~uncore_{box}/format/{f.Item1}", f.Item2)).Append(($"~uncore_{box}/type", $"{20 + i}"))),
        ]);
        var encoder = new EventEncoder(machine, DescribedMachine.IntelTables);
        Assert.Equal(39, encoder.MetricCatalog.Vendor.Count);
        Assert.All(encoder.MetricCatalog.Vendor, metric => Assert.NotEmpty(FormulaParser.Parse(metric.Formula, _ => false)));

        MetricSet all = encoder.PlanMetrics(string.Join(',', encoder.MetricCatalog.Vendor.Select(metric => metric.Name)));
        Assert.NotEmpty(encoder.Encode(all.Events));
        Assert.All(all.Evaluate(_ => 1000), value => Assert.True(value.HasValue, value.ToString()));
        Assert.Equal(
            ["cpu_operating_frequency = 3.15 GHz", "memory_bandwidth_read = 32 MB/s"],
            Evaluate(encoder, "cpu_operating_frequency,memory_bandwidth_read",
                "CPU_CLK_UNHALTED.THREAD=3 CPU_CLK_UNHALTED.REF_TSC=2 UNC_M_CAS_COUNT.RD=1e6 duration_time=2e9").Select(v => v.ToString()));
    }

    [Fact]
    public void A_vendors_metrics_refer_to_one_another_and_a_bad_one_harms_no_other()
    {
        using var tables = new TemporaryDirectory();
        tables.Write("mapfile.csv", "GenuineIntel-6-55,v1,mine,core");
        tables.Write("mine/metrics.json", """
            [{ "MetricName": "SLOTS", "MetricExpr": "4 * cycles" },
             { "MetricName": "tma_retiring", "MetricExpr": "instructions / SLOTS", "MetricGroup": "TopdownL1;Mine", "ScaleUnit": "100%" },
             { "MetricName": "rest", "MetricExpr": "1 - tma_retiring", "MetricGroup": "Mine", "ScaleUnit": "100%" },
             { "MetricName": "alone", "MetricExpr": "r1 / r2", "MetricConstraint": "NO_GROUP_EVENTS" },
             { "MetricName": "broken", "MetricExpr": "1 +", "MetricGroup": "Mine" }]
            """);
        EventEncoder encoder = DescribedMachine.Encoder("skylake-server", tables.Path);
        var values = Evaluate(encoder, "mine", "instructions=100 cycles=100");
        Assert.Equal((25, 75), (values[0].Value, values[1].Value));
        Assert.Contains("metrics.json", values[2].Reason);
        Assert.Equal("{instructions,cycles}:W,r1,r2", encoder.PlanMetrics("TopdownL1,alone").Events);
        Assert.Equal(["tma_retiring", "rest", "broken"], encoder.ListMetrics("Min?").Select(metric => metric.Name));
    }

    private static void AssertShares(double[] percentages, EventEncoder encoder, string counts)
    {
        double[] values = [.. Evaluate(encoder, "TopdownL1", counts).Select(value => value.Value)];
        Assert.Equal(percentages, values.Select(value => Math.Round(value, 9)));
        Assert.Equal(1, values.Sum() / 100, 1e-12);
        Assert.NotEmpty(encoder.Encode(encoder.PlanMetrics("TopdownL1").Events));
    }

    private static IReadOnlyList<MetricValue> Evaluate(EventEncoder encoder, string metrics, string counts)
    {
        var staged = counts.Split(' ').ToDictionary(c => c[..c.LastIndexOf('=')], c =>
            (double?)double.Parse(c[(c.LastIndexOf('=') + 1)..], System.Globalization.CultureInfo.InvariantCulture));
        return encoder.PlanMetrics(metrics).Evaluate(staged.GetValueOrDefault);
    }
}
