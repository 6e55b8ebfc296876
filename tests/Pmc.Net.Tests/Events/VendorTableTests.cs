using System.Text;
using System.Text.Json;
using PmcNet.Events;
using PmcNet.Machines;

namespace PmcNet.Tests.Events;

public sealed class VendorTableTests : IDisposable
{
    private const string IntelMap = """
        Family-model,Version,Filename,EventType,Core Type,Native Model ID,Core Role Name
        GenuineIntel-6-55-[01234],V1,/A/core.json,core,,,
        GenuineIntel-6-55-[01234],V1,/A/uncore.json,uncore,,,
        GenuineIntel-6-55-[56789ABCDEF],V1,/B/core.json,core,,,
        GenuineIntel-6-5,V1,/B/core.json,core,,,

        """;

    private const string IntelCore = """
        { "Header": {}, "Events": [
          { "EventName": "MADE_UP.ONE", "EventCode": "0xB7, 0xBB", "UMask": "0x01", "CounterMask": "10", "Invert": "1",
            "MSRIndex": "0x1a6,0x1a7", "MSRValue": "0x10001", "SampleAfterValue": "503", "BriefDescription": "Café events" },
          { "EventName": "MADE_UP.WIDE", "EventCode": "0x1", "UMask": "0x01", "UMaskExt": "0x01" } ] }
        """;

    private readonly TemporaryDirectory _tables = new();

    public void Dispose() => _tables.Dispose();

    [Theory]
    [InlineData("utf-8", "\n")]
    [InlineData("utf-8", "\r\n")]
    [InlineData("utf-16", "\r\n")]
    [InlineData("latin1", "\r\n")]
    public void Tables_load_with_a_byte_order_mark_and_any_line_ending(string encoding, string newline)
    {
        foreach (var (file, content) in new[] { ("mapfile.csv", IntelMap[(IntelMap.IndexOf('\n') + 1)..]), ("A/core.json", IntelCore) })
            File.WriteAllText(_tables.Write(file, ""), content.ReplaceLineEndings(newline), Encoding.GetEncoding(encoding));
        Assert.Equal("4:a8001b7:10001/u 4:28001b7:10001", Skylake().Codes("made-up.one:u,cpu/MADE_UP.ONE,cmask=2/"));
    }

    [Fact]
    public void A_tables_period_is_encoded_but_is_no_request_to_sample()
    {
        WriteIntel();
        var e = Skylake().Lookup.Resolve("MADE_UP.ONE").Events[0];
        Assert.Equal((503UL, 0UL), (e.Parts[0].SamplePeriod, e.SamplePeriod));
        Assert.Equal("Café events", Skylake().ListEvents("made_up.o").Single().Description);
        Assert.Equal("MADE_UP.ONE", Assert.Throws<EventSyntaxException>(() => Skylake().Encode("MADE_UP.ONF")).Suggestions[0]);
        Assert.Contains("too large for 'umask'", Assert.Throws<EventSyntaxException>(() => Skylake().Encode("MADE_UP.WIDE")).Message);
    }

    [Fact]
    public void Tables_are_read_only_when_a_name_needs_them()
    {
        _tables.Write("mapfile.csv", "damaged");
        EventEncoder encoder = Skylake();
        Assert.Equal(7, encoder.Encode("instr,cycles,llc_misses,Task_Clock,mem-loads,cpu/event=1,inv/,r1a8").Count);
        Assert.Equal("{instructions,cycles}:W", encoder.PlanMetrics("ipc").Events);
        Assert.Contains("mapfile.csv", Assert.Throws<PmcException>(() => encoder.Encode("MADE_UP.ONE")).Message);

        WriteIntel();
        _tables.Write("A/uncore.json", "damaged");
        Assert.Single(encoder.Encode("MADE_UP.ONE"));
        Assert.Contains("uncore.json", Assert.Throws<PmcException>(() => encoder.Encode("UNC_MADE_UP")).Message);
    }

    [Theory]
    [InlineData("")]
    [InlineData("""{ "Events": [ { "EventName": "MADE_UP.ONE", """)]
    [InlineData("""{ "Header": {} }""")]
    [InlineData("[1]")]
    [InlineData("""[{ "EventName": "X", "EventCode": "0xZZ" }]""")]
    [InlineData("""[{ "EventName": "X", "EventCode": "\ud800" }]""")]
    public void A_damaged_table_is_named(string content)
    {
        WriteIntel();
        string file = _tables.Write("A/core.json", content);
        Assert.Contains(file, Assert.Throws<PmcException>(() => Skylake().Encode("MADE_UP.ONE")).Message);
    }

    [Theory]
    [InlineData(false, """ "Counter": "0,1" """, "EventCode")]
    [InlineData(false, """ "UMask": "0x01" """, "EventCode")]
    [InlineData(false, """ "UMask": "0x41", "Counter": "0,1,2,3", "Unit": "cpu_core" """, "EventCode")]
    [InlineData(false, """ "EventCode": "", "Unit": "iMC" """, "EventCode")]
    [InlineData(true, """ "UMask": "0x03", "Unit": "iMC" """, "EventCode")]
    [InlineData(true, """ "EventCode": null, "UMask": "0x03" """, "EventCode")]
    [InlineData(true, """ "EventCode": "0x2e", "UMask": "" """, "UMask")]
    [InlineData(false, """ "EventCode": "0x2e", "UMask": " " """, "UMask")]
    [InlineData(true, """ "EventCode": "0xb7", "UMask": "0x01", "MSRIndex": "0x1a6", "MSRValue": "" """, "MSRValue")]
    public void An_incomplete_row_is_refused_and_spoils_no_other(bool isIntelLayout, string fields, string missing)
    {
        WriteIntel();
        string rows = $$"""[{ "EventName": "BAD", {{fields}} }, { "EventName": "GOOD", "EventCode": "0x77", "UMask": "0" }]""";
        string file = _tables.Write("A/core.json", isIntelLayout ? $$"""{ "Events": {{rows}} }""" : rows);
        Assert.Contains($"'{file}' gives no {missing}", Assert.Throws<EventSyntaxException>(() => Skylake().Encode("BAD")).Message);
        Assert.Equal("4:77", Skylake().Codes("GOOD"));
    }

    [Fact]
    public void Linuxs_tables_may_omit_the_code_0_of_fixed_counters_and_uncore_events()
    {
        WriteIntel();
        _tables.Write("A/core.json", """
            [{ "EventName": "CPU_CLK_UNHALTED.REF_TSC", "UMask": "0x3" }, { "EventName": "TICKS", "Unit": "iMC" },
             { "EventName": "NEWER", "UMask": "0x5", "Counter": "Fixed counter 4" }]
            """);
        Assert.Equal("4:300 14:0 15:0 16:0 4:500", Skylake().Codes("CPU_CLK_UNHALTED.REF_TSC,TICKS,NEWER"));
    }

    [Fact]
    public void No_row_of_Linuxs_own_tables_is_taken_for_incomplete()
    {
        string tables = Environment.GetEnvironmentVariable("PMC_LINUX_EVENTS_DIR");
        Assert.SkipWhen(tables is null, "Set PMC_LINUX_EVENTS_DIR to tools/perf/pmu-events of Linux 6.1.");
        List<NamedEvent> events = [];
        foreach (string file in Directory.GetDirectories(tables + "/arch/x86").SelectMany(MapFile.JsonFiles))
            TableFile.ReadRows(file, row => events.Add(TableEvents.FromRow(row, null)));
        Assert.True(events.Count > 10_000);
        Assert.Empty(events.Where(e => e?.Defect is not null).Select(e => $"{e.Name}: {e.Defect}"));
    }

    [Theory]
    [InlineData("mapfile.csv", "4 MiB")]
    [InlineData("A/core.json", "128 MiB")]
    [InlineData("bus/event_source/devices/cpu/type", "16 MiB")]
    public void An_endless_file_is_refused_at_its_limit(string name, string limit)
    {
        Assert.SkipUnless(File.Exists("/dev/zero"), "Needs /dev/zero.");
        WriteIntel();
        string file = _tables.Write(name, "");
        File.Delete(file);
        File.CreateSymbolicLink(file, "/dev/zero");
        var encoder = new EventEncoder(Machine.FromSysfs(_tables.Path, "GenuineIntel-6-55-4"), _tables.Path);
        Assert.Matches($"{name}.* larger than {limit}", Assert.Throws<PmcException>(() => encoder.Encode("MADE_UP.ONE")).Message);
    }

    [Fact]
    public void What_is_missing_is_named()
    {
        Assert.Contains("does not exist",
            Assert.Throws<PmcException>(() => DescribedMachine.Encoder("zen3", _tables.Path + "/absent").Encode("a.b")).Message);
        Assert.Contains("no mapfile.csv", Assert.Throws<PmcException>(() => Skylake().Encode("a.b")).Message);
        _tables.Write("mapfile.csv", IntelMap);
        Assert.Contains("A/core.json' is missing", Assert.Throws<EventSyntaxException>(() => Skylake().Encode("a.b")).Message);
        Assert.Contains("AuthenticAMD-25-1-1",
            Assert.Throws<EventSyntaxException>(() => DescribedMachine.Encoder("zen3", _tables.Path).Encode("a.b")).Message);
        Assert.Contains(
            "PMC_EVENTS_DIR", Assert.Throws<EventSyntaxException>(() => DescribedMachine.Encoder("zen3").Encode("a.b")).Message);
    }

    [Fact]
    public void In_Linuxs_layout_the_first_matching_row_names_a_folder()
    {
        _tables.Write(
            "arch/x86/mapfile.csv",
            "Family-model,Version,Filename,EventType\n"
            + "AuthenticAMD-25-([245][[:xdigit:]]|[[:xdigit:]]),v1,mine,core\nAuthenticAMD-25-[[:xdigit:]]+,v1,later,core\n");
        _tables.Write("arch/x86/later/core.json", """[{ "EventName": "split", "EventCode": "0x1" }]""");
        _tables.Write("arch/x86/mine/metricgroups.json", """{ "Group": "text" }""");
        _tables.Write("arch/x86/mine/core.json", """
            [{ "EventName": "split", "EventCode": "0x28f", "UMask": "0x04" },
             { "EventName": "fabric", "EventCode": "0x107", "UMask": "0x38", "Unit": "DFPMC", "ScaleUnit": "6.1e-5MiB" },
             { "EventName": "elsewhere", "EventCode": "0x1", "Unit": "UMCPMC" }]
            """);
        EventEncoder encoder = DescribedMachine.Encoder("zen3", _tables.Path);
        Assert.Equal("4:20000048f 12:100003807", encoder.Codes("split,fabric"));
        Assert.Equal((6.1e-5, "MiB"), (encoder.Encode("fabric")[0].Scale, encoder.Encode("fabric")[0].Unit));
        Assert.Contains("amd_umc", encoder.Lookup.Resolve("elsewhere").Events[0].UnsupportedReason);
    }

    [Fact]
    public void Arm_tables_are_chosen_for_each_core_type_and_use_the_architectures_events()
    {
        _tables.Write("arm64/mapfile.csv", "# comment\n0x00000000410fd030,v1,arm/little,core\n0x00000000410fd070,v1,arm/big,core\n");
        _tables.Write("arm64/common.json", """[{ "EventName": "SHARED", "EventCode": "0x40" }]""");
        _tables.Write("arm64/arm/big/cache.json", """[{ "ArchStdEvent": "SHARED" }]""");
        _tables.Write("arm64/arm/little/cache.json", """[{ "ArchStdEvent": "shared" }, { "EventName": "OWN", "EventCode": "0xc2" }]""");
        Assert.Equal("10:40 11:40 11:c2", new EventEncoder(DescribedMachine.BigLittle(), _tables.Path).Codes("shared,own"));
    }

    [Fact]
    public void Every_Skylake_core_event_encodes_from_many_threads()
    {
        EventEncoder encoder = DescribedMachine.Encoder("skylake-server", DescribedMachine.IntelTables);
        string[] names = SkylakeCoreEvents();
        Assert.Equal(470, names.Length);
        Parallel.ForEach(names, name => Assert.True(encoder.Encode(name) is [{ Type: 4, Pmu: "cpu", SamplePeriod: > 0 }], name));
        Assert.Equal("14:304 15:304 16:304", encoder.Codes("UNC_M_CAS_COUNT.RD"));
    }

    [Fact]
    public void Intels_uncore_filter_goes_where_the_kernel_has_that_register()
    {
        Machine machine = DescribedMachine.Variant(
            "skylake-server", null, ("~uncore_cha_0/type", "20"), ("~uncore_cha_0/format/event", "config:0-7"),
                ("~uncore_cha_0/format/umask", "config:8-15"));
        Assert.Equal(
            "20:2135:4043300000000", new EventEncoder(machine, DescribedMachine.IntelTables).Codes("UNC_CHA_TOR_INSERTS.IA_MISS_DRD"));
    }

    internal static string[] SkylakeCoreEvents()
    {
        using var table = JsonDocument.Parse(File.ReadAllText(Path.Combine(DescribedMachine.IntelTables, "SKX/events/skylakex_core.json")));
        return [.. table.RootElement.GetProperty("Events").EnumerateArray().Select(e => e.GetProperty("EventName").GetString())];
    }

    private EventEncoder Skylake() => DescribedMachine.Encoder("skylake-server", _tables.Path);

    private void WriteIntel()
    {
        _tables.Write("mapfile.csv", IntelMap);
        _tables.Write("A/core.json", IntelCore);
        _tables.Write("B/core.json", "another CPU's");
    }
}
