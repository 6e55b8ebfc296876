using System.Globalization;
using System.Text.Json;
using PmcNet.Counting;
using PmcNet.Interop;
using PmcNet.Sampling;
using PmcNet.Tests.Events;

namespace PmcNet.Tests.Sampling;

public class SampleWriterTests
{
    [Fact]
    public void The_plain_table_is_PMCTracks()
    {
        SamplingPlan plan = Plan(null, "llc_misses,instr:ebs=500000000,duration_time");
        Assert.Equal(
            "[Event-to-counter mappings]\npmc0=instr\npmc3=llc_misses\nvirt0=duration_time\n[Event counts]\n"
            + "nsample    pid      event          pmc0          pmc3         virt0\n"
            + "      1     42        ebs     500000078          1234            77 \n"
            + "      2     42       self             5             -             6 \n",
            Text(new(), Row(plan, 1, SampleKind.Threshold, 0, 1234, 500000078, 77), Row(plan, 2, SampleKind.Stop, 0, null, 5, 6)));
    }

    [Fact]
    public void Several_sets_extend_the_table_and_share_its_columns()
    {
        SamplingPlan plan = Plan(CountTarget.WholeSystem, "instr,llc_misses", "llc_references,page-faults,duration_time");
        Assert.Equal(
            "[Event-to-counter "
            + "mappings]\npmc0=instr(0)\npmc3=llc_misses(0),llc_references(1)\npmc4=page-faults(1)\nvirt0=duration_time\n[Event counts]\n"
            + "nsample    cpu coretype expid      event          pmc0          pmc3          pmc4     etime_us         virt0\n"
            + "      1      1        0     0       tick             1             2             -         2500             - \n"
            + "      2      1        0     1       exit             -             3             4         2500             5 \n",
            Text(new() { ShowElapsed = true }, Row(plan, 1, SampleKind.Tick, 0, 1, 2), Row(plan, 2, SampleKind.Exit, 1, 3, 4, 5)));
    }

    [Fact]
    public void Aggregation_counts_rows_and_multiplies_counts_by_the_sets()
    {
        SamplingPlan plan = Plan(null, "pmc0,duration_time", "pmc1");
        SampleRow[] rows =
            [Row(plan, 1, SampleKind.Tick, 0, 10, 1), Row(plan, 2, SampleKind.Tick, 1, 7), Row(plan, 3, SampleKind.Exit, 0, 5, 2)];
        Assert.Equal(
            "nsample    pid coretype expid      event          pmc0          pmc1         virt0\n"
            + "      2     42        0     0       tick            30             -             3 \n"
            + "      1     42        0     1       tick             -            14             - \n",
            Text(new() { Aggregate = true, ShowMappings = false }, rows));
        Assert.Contains(",30,scaled,3,exact,", Text(new() { Aggregate = true, Format = SampleFormat.Csv }, rows));
    }

    [Fact]
    public void The_core_type_follows_the_CPU_of_a_hybrid_machine()
    {
        var options = new SamplingOptions { Counting = new() { Host = new CountingHost(Kernel.Real, DescribedMachine.BigLittle()) } };
        var plan = new SamplingPlan(["cycles"], options);
        SampleRow[] rows = [.. new int?[] { 0, 2, null }.Select(cpu => new SampleRow(plan, 0) { Cpu = cpu })];
        string[] types =
            [.. Text(new() { Extended = true, ShowMappings = false }, rows).Split('\n')[1..4].Select(line => line[15..23].Trim())];
        Assert.Equal(["-", "0", "1"], types.Order(StringComparer.Ordinal));
    }

    [Theory]
    [InlineData("@SUM(A1)", ",'@SUM(A1),")]
    [InlineData("-1+1", ",'-1+1,")]
    [InlineData("a;=1+1", ",\"a;=1+1\",")]
    public void No_spreadsheet_takes_a_name_for_a_formula(string name, string cell) =>
        Assert.Contains(cell, Text(new() { Format = SampleFormat.Csv }, Row(Plan(null, $"cs/name='{name}'/"), 1, SampleKind.Tick, 0, 1)));

    [Fact]
    public void Names_stay_text_and_numbers_ignore_the_locale()
    {
        SamplingPlan plan = Plan(null, "cpu/event=0x3c,name='=a,\"b\"'/,instr,instr");
        SampleRow row = Row(plan, 1, SampleKind.Threshold, 0, -1, null, 3);
        (row.Period, row.InstructionPointer, row.IsKernelMode, row.FrameCount, row.KernelFrames) = (9, ulong.MaxValue, true, 2, 1);
        new ulong[] { ulong.MaxValue, 0xab }.CopyTo(row.ReserveFrames(2));

        CultureInfo before = CultureInfo.CurrentCulture;
        CultureInfo.CurrentCulture = new CultureInfo("") { NumberFormat = { NegativeSign = "~" } };
        string csv = Text(new() { Format = SampleFormat.Csv }, row), json = Text(new() { Format = SampleFormat.JsonLines }, row);
        CultureInfo.CurrentCulture = before;

        Assert.Equal(
            "nsample,event,expid,time_ns,elapsed_ns,pid,tid,cpu,period,ip,mode,callchain,\"'=a,\"\"b\"\"\",\"'=a,\"\"b\"\" "
            + "status\",instr,instr status,instr#2,instr#2 status\n"
            + "1,ebs,0,0,2500000,41,42,1,9,0xffffffffffffffff,kernel,0xffffffffffffffff 0xab,-1,exact,,unavailable,3,exact\n",
            csv);
        JsonElement line = JsonDocument.Parse(json).RootElement, values = line.GetProperty("values");
        Assert.Equal(
            (-1, 3),
            (values.GetProperty("=a,\"b\"").GetProperty("value").GetInt32(),
                values.GetProperty("instr#2").GetProperty("value").GetInt32()));
        Assert.Equal(Reasons.NeedsCpuScope.Text, values.GetProperty("instr").GetProperty("reason").GetString());
        Assert.Equal(("0xab", 1), (line.GetProperty("callchain")[1].GetString(), line.GetProperty("kernel_frames").GetInt32()));
    }

    [Fact]
    public void A_row_of_other_events_is_refused() => Assert.Throws<ArgumentException>(
        () => Text(new(), Row(Plan(null, "instr"), 1, SampleKind.Tick, 0, 1), Row(Plan(null, "cycles"), 1, SampleKind.Tick, 0, 1)));

    private static SamplingPlan Plan(CountTarget target, params string[] sets) => new(
        sets,
        new SamplingOptions
        {
            Counting = new() { Host = new CountingHost(Kernel.Real, DescribedMachine.Named("skylake-server")), Target = target },
        });

    private static SampleRow Row(SamplingPlan plan, int number, SampleKind kind, int set, params long?[] values)
    {
        var row = new SampleRow(plan, set)
        {
            Number = number,
            Kind = kind,
            ProcessId = 41,
            ThreadId = 42,
            Cpu = 1,
            ElapsedNanoseconds = 2_500_000,
        };
        for (int i = 0; i < values.Length; i++)
        {
            row.Values[i] = values[i] is { } value
                ? CounterValue.Exact(CounterSource.Hardware, value)
                : CounterValue.Unavailable(CounterSource.Hardware, Reasons.NeedsCpuScope);
        }

        return row;
    }

    private static string Text(SampleWriterOptions options, params SampleRow[] rows)
    {
        using var text = new StringWriter();
        new SampleList(new SamplingSummary(rows[0].Plan, [], []), [.. rows]).WriteTo(text, options);
        return text.ToString();
    }
}
