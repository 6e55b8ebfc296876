using System.Text.Json;

namespace PmcNet.Tests.Events;

public class PerfOracleTests
{
    /// <summary>What perf refuses for its spelling alone, and the spelling that it is read as.</summary>
    private static readonly Dictionary<string, string> Respelt = new()
    {
        ["CYCLES"] = "cycles",
        ["CPU-CYCLES"] = "cycles",
        ["Task-Clock"] = "task-clock",
        ["llc-loads"] = "LLC-loads",
        ["l1-dcache-loads"] = "L1-dcache-loads",
        ["dtlb-load-misses"] = "dTLB-load-misses",
        ["R1a8"] = "r1a8",
        ["cpu/EVENT=0x3c/"] = "cpu/event=0x3c/",
        ["cpu/event=0X3c/"] = "cpu/event=0x3c/",
        ["UNCORE_IMC_0/clockticks/"] = "uncore_imc_0/clockticks/",
        ["MEM:0x1000"] = "mem:0x1000",
    };

    public static TheoryData<string> Categories =>
        [.. Vectors("perf-encodings.jsonl").Where(v => !Has(v, "quirk")).Select(v => Text(v, "category")).Distinct()];

    [Theory]
    [MemberData(nameof(Categories))]
    public void Every_vector_without_a_quirk_encodes_as_in_perf(string category) =>
        Assert.All(Vectors("perf-encodings.jsonl").Where(v => Text(v, "category") == category && !Has(v, "quirk")), v => Check(v, ""));

    [Fact]
    public void Intel_vendor_names_encode_from_the_tables_as_in_perf()
    {
        string tables = DescribedMachine.IntelTables;
        var vectors = Vectors("vendor-names.jsonl").Where(v => Text(v, "machine") != "zen3" && !Has(v, "quirk")).ToList();
        Assert.Equal(43, vectors.Count);
        Assert.All(vectors, v => Check(v, tables));
    }

    [Fact]
    public void All_vendor_names_encode_from_Linux_tables_as_in_perf()
    {
        string tables = Environment.GetEnvironmentVariable("PMC_LINUX_EVENTS_DIR");
        Assert.SkipWhen(tables is null, "Set PMC_LINUX_EVENTS_DIR to tools/perf/pmu-events of Linux 6.1.");
        Assert.All(Vectors("vendor-names.jsonl").Where(v => !Has(v, "quirk")), v => Check(v, tables));
    }

    [Theory]
    [InlineData("skylake-server", "cpu/mem-loads,ldlat=30/", "4:1cd:1e")]
    [InlineData("skylake-server", "cpu/ldlat=30,mem-loads/", "4:1cd:1e")]
    [InlineData("skylake-server", "mem-loads/ldlat=8/", "4:1cd:8")]
    [InlineData("skylake-server", "cpu/cycles-t,in_tx=0/", "4:3c")]
    [InlineData("skylake-server", "cpu/event=0x0f,event=0xf0/", "4:f0")]
    [InlineData("skylake-server", "cpu/event=0x3c,name=r1/", "4:3c")]
    [InlineData("skylake-server", "cpu/event=0xc0,freq=997/", "4:c0")]
    [InlineData("skylake-server", "cycles//u", "0:0/u")]
    [InlineData("skylake-server", "uncore_imc_*/cas_count_read/", "14:304 15:304 16:304")]
    [InlineData("skylake-server", "uncore_imc_[01]/event=3/", "14:3 15:3")]
    [InlineData("skylake-server", "imc_[!1]/event=3/", "14:3 16:3")]
    [InlineData("skylake-server", "*imc*/clockticks/", "14:0 15:0 16:0")]
    [InlineData("zen3", "amd_*/event=1/", "12:1 13:1")]
    [InlineData("alderlake", "cpu_*/event=0xc4/", "4:c4 10:c4")]
    [InlineData("alderlake", "cpu_core/cycles,name=pc/", "0:400000000")]
    [InlineData("alderlake", "LLC-load-misses", "3:400010002 3:a00010002")]
    [InlineData("alderlake", "cpu_core/LLC-loads/", "3:400000002")]
    public void Where_perf_has_a_quirk_the_string_means_what_it_says(string machine, string text, string codes) =>
        Assert.Equal(codes, DescribedMachine.Encoder(machine).Codes(text));

    [Theory]
    [InlineData("skylake-server", "L1-dcache-load-store")]
    [InlineData("skylake-server", "{cycles,instructions")]
    [InlineData("skylake-server", "cycles u")]
    [InlineData("skylake-server", "cycles:u+")]
    [InlineData("skylake-server", "cyclesé")]
    [InlineData("alderlake", "cpu_atom/slots/")]
    public void What_perf_silently_overlooks_is_refused(string machine, string text) =>
        Assert.Throws<EventSyntaxException>(() => DescribedMachine.Encoder(machine).Encode(text));

    internal static IEnumerable<JsonElement> Vectors(string file) =>
        File.ReadLines(DescribedMachine.OraclePath(file)).Select(line => JsonSerializer.Deserialize<JsonElement>(line));

    private static void Check(JsonElement vector, string tables)
    {
        EventEncoder encoder = DescribedMachine.Encoder(Text(vector, "machine"), tables);
        string spec = Text(vector, "spec");
        if (Respelt.TryGetValue(spec, out string usual))
            Assert.Equal(encoder.Encode(usual).Select(e => Describe(e, false)), encoder.Encode(spec).Select(e => Describe(e, false)));
        else if (Has(vector, "error"))
            Assert.Throws<EventSyntaxException>(() => encoder.Encode(spec));
        else
            Compare(vector, encoder.Encode(spec));
    }

    private static void Compare(JsonElement vector, IReadOnlyList<EncodedEvent> events)
    {
        JsonElement[] perfs = [.. vector.GetProperty("events").EnumerateArray()];
        Assert.Equal(perfs.Length, events.Count);
        var expected = perfs.Select(e => string.Join(' ', e.EnumerateObject().Where(f => f.Name is not ("bp_addr" or "bp_len"))
            .Select(f => $"{f.Name}={f.Value}").Order(StringComparer.Ordinal)));
        var actual = events.Select((e, i) => Describe(e, Has(perfs[i], "name")));
        bool anyOrder = Has(vector, "pmu_order_free");
        Assert.Equal(anyOrder ? expected.Order() : expected, anyOrder ? actual.Order() : actual);
    }

    private static string Describe(EncodedEvent e, bool withName)
    {
        List<string> fields =
        [
            $"type={e.Type}", $"config={e.Config}", $"config1={e.Config1}", $"config2={e.Config2}", $"group={e.Group}",
            $"precise_ip={e.PreciseIp}", $"sample_period={e.SamplePeriod}", Bit("pinned", e.Pinned), Bit("exclusive", e.Exclusive),
            Bit("exclude_user", e.ExcludeUser), Bit("exclude_kernel", e.ExcludeKernel), Bit("exclude_hv", e.ExcludeHypervisor),
            Bit("exclude_idle", e.ExcludeIdle), Bit("exclude_host", e.ExcludeHost), Bit("exclude_guest", e.ExcludeGuest),
        ];
        if (e.BreakpointType != 0)
            fields.Add($"bp_type={e.BreakpointType}");
        if (withName)
            fields.Add($"name={e.Name}");
        return string.Join(' ', fields.Order(StringComparer.Ordinal));

        static string Bit(string name, bool set) => $"{name}={(set ? 1 : 0)}";
    }

    private static bool Has(JsonElement vector, string field) => vector.TryGetProperty(field, out _);

    private static string Text(JsonElement vector, string field) => vector.GetProperty(field).GetString();
}
