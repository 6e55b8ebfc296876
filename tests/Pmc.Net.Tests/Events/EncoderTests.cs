using PmcNet.Events;

namespace PmcNet.Tests.Events;

public class EncoderTests
{
    private static readonly EventEncoder Skylake = DescribedMachine.Encoder("skylake-server");

    private static readonly EventEncoder Traced = new(
        DescribedMachine.Variant(
            "no-pmu",
            null,
            ("kernel/tracing/events/enable", "0"),
            ("kernel/tracing/events/sched/enable", "0"),
            ("kernel/tracing/events/sched/sched_switch/id", "301\n"),
            ("kernel/tracing/events/sched/sched_wakeup/id", "303\n"),
            ("kernel/tracing/events/msr/read_msr/id", "17\n")),
        "");

    [Theory]
    [InlineData("skylake-server", " Instr , CYCLES:u,\tTask_Clock ", "0:1 0:0/u 1:1")]
    [InlineData("skylake-server", "L1_DCACHE_LOAD_MISSES,cpu/Mem_Loads,LDLAT=4/,Uncore-IMC-1/cas-count-read/", "3:10000 4:1cd:4 15:304")]
    [InlineData("skylake-server", "LLC-misses,llc-misses,LLC_MISSES", "3:10002 0:3 0:3")]
    [InlineData("skylake-server", "L2-misses,l2-misses", "3:10002 4:3f24")]
    [InlineData("cortex-a57", "cpu-cycles,cpu_cycles,bus-cycles,BUS_CYCLES,branch_misses", "0:0 10:11 0:6 10:1d 0:5")]
    public void Names_are_read_as_people_type_them_and_exact_spellings_win(string machine, string text, string codes) =>
        Assert.Equal(codes, DescribedMachine.Encoder(machine).Codes(text));

    [Theory]
    [InlineData("instr,cylces", 6, "cycles")]
    [InlineData("page-fault", 0, "page-faults")]
    [InlineData("cycles:U", 7, "u")]
    [InlineData("instr:ebz=5", 6, "ebs")]
    [InlineData("cpu/event=1,umaks=2/", 12, "umask")]
    [InlineData("cpu/mem-lods/", 4, "mem-loads")]
    [InlineData("cpu/cycles/", 4, "cycles-t")]
    [InlineData("cs, uncore_imx/event=1/", 4, "uncore_imc")]
    [InlineData("0x412e", 0, "r412e")]
    [InlineData("cpu/event=0x100/", 10, null)]
    [InlineData("llc_misses:cmask=100", 17, null)]
    [InlineData("4294967296:1", 0, null)]
    [InlineData("cycles/period=0x8000000000000000/", 14, null)]
    [InlineData("cycles:pppp", 7, null)]
    [InlineData("cycles:u:k", 9, null)]
    [InlineData("cycles/call-graph=fp/", 7, null)]
    [InlineData("cs,{cycles,{cs}}", 11, null)]
    [InlineData("cycles,", 7, null)]
    [InlineData("", 0, null)]
    public void Errors_point_at_the_place_and_suggest_the_nearest_name(string text, int position, string? nearest)
    {
        var error = Assert.Throws<EventSyntaxException>(() => Skylake.Lookup.Resolve(text));
        Assert.Equal(position, error.Position);
        if (nearest is not null)
            Assert.Equal(nearest, error.Suggestions[0]);
    }

    [Fact]
    public void Branches_on_arm64_are_a_code_that_the_PMU_lists()
    {
        (string, string) retired = ("~armv8_cortex_a57/events/br_retired", "event=0x0021");
        var neoverse = new EventEncoder(DescribedMachine.Variant("cortex-a57", null, retired), "");
        Assert.Equal("10:21 10:21/u 10:21", neoverse.Codes("branches,branch-instructions:u,branch_instr_retired"));
        Assert.Equal("branches", neoverse.Lookup.Resolve("branches").Events[0].CanonicalName);
        Assert.Equal("0:4", DescribedMachine.Encoder("cortex-a57").Codes("branches"));

        Machine mixed = DescribedMachine.Variant(
            "cortex-a57", null, retired, ("~armv8_cortex_a57/cpus", "0-1"), ("~armv8_cortex_a53/cpus", "2-3"),
            ("~armv8_cortex_a53/type", "11"), ("~armv8_cortex_a53/events/pc_write_retired", "event=0x000c"));
        Assert.Equal("10:21 11:c", new EventEncoder(mixed, "").Codes("branches"));
        Assert.Equal("0:a00000004 0:b00000004", new EventEncoder(DescribedMachine.BigLittle(), "").Codes("branches"));
    }

    [Fact]
    public void The_message_marks_the_place() => Assert.Equal(
        "Unknown event 'cylces'. Did you mean 'cycles'?\n  instr,cylces\n        ^ position 6",
        Assert.Throws<EventSyntaxException>(() => Skylake.Encode("instr,cylces")).Message);

    [Fact]
    public void Strings_past_the_limits_are_refused_with_a_short_message()
    {
        Assert.Single(Skylake.Encode("cs".PadRight(EventParser.MaxLength)));
        var error = Assert.Throws<EventSyntaxException>(() => Skylake.Encode(new string('{', 10_000_000)));
        Assert.Contains("16384 characters", error.Message);
        Assert.InRange(error.Message.Length, 0, 400);
        Assert.Contains("8192 events",
            Assert.Throws<EventSyntaxException>(() => Traced.Encode(string.Join(',', Enumerable.Repeat("*:*", 3000)))).Message);
    }

    [Fact]
    public void Aliases_carry_their_scale_unit_and_cpus()
    {
        EncodedEvent energy = Assert.Single(Skylake.Encode("power/energy-pkg/"));
        Assert.Equal((Math.Pow(2, -32), "Joules", "power"), (energy.Scale, energy.Unit, energy.Pmu));
        Assert.Equal([0, 4], energy.UncoreCpus);
        Assert.True(Assert.Single(Skylake.Encode("cpu/event=0x3c,percore/")).PerCore);
    }

    [Fact]
    public void An_alias_that_reads_a_level_is_not_counted()
    {
        using var kernel = new Counting.StagedKernel();
        var host = new PmcNet.Counting.CountingHost(kernel, DescribedMachine.Named("skylake-server"));
        using var region = Pmc.StartCount("msr/cpu_thermal_margin/", new CountOptions { Host = host });
        Assert.Contains("a level", region.StopCount()[0].Reason);
    }

    [Fact]
    public void An_alias_may_leave_a_term_to_the_user_and_box_1_is_not_box_10()
    {
        var encoder = new EventEncoder(DescribedMachine.Variant(
            "skylake-server", null, ("~cpu/events/open", "event=0x5,umask=?"), ("~cpu/format/wide", "config3:4-7,60-63"),
                ("~uncore_imc_10/type", "30")), "");
        Assert.Equal("4:705", encoder.Codes("cpu/open,umask=7/"));
        Assert.Contains("umask", Assert.Throws<EventSyntaxException>(() => encoder.Encode("cpu/open/")).Message);
        Assert.Equal(0xa000_0000_0000_00b0, encoder.Encode("cpu/wide=0xab/")[0].Config3);
        Assert.Equal("15:1", encoder.Codes("imc_1/config=1/"));
    }

    [Theory]
    [InlineData("alderlake", "{cycles,instructions,cs}", "0,1,0,1,0")]
    [InlineData("alderlake", "{cpu_core/cycles/,cpu_atom/cycles/},{cs,faults}", ",,0,0")]
    [InlineData("skylake-server", "{imc/cas_count_read/,imc/cas_count_write/}", "0,1,2,0,1,2")]
    [InlineData("skylake-server", "{cycles},{msr/tsc/,cpu/event=1/,instr}", ",0,0,0")]
    public void A_group_is_split_by_pmu(string machine, string text, string groups) =>
        Assert.Equal(groups, string.Join(',', DescribedMachine.Encoder(machine).Encode(text).Select(e => e.Group)));

    [Theory]
    [InlineData("skylake-server", "instr,r00c0,0x3c,cpu/cache-misses/,pmc2,faults,l1d-read-miss",
        "instructions,instructions,cycles,cache-misses,ref-cycles,page-faults,L1-dcache-load-misses")]
    [InlineData("skylake-server", "instr:cmask=1,cycles-t,unhalted_ref_cycles,cycles/config=1/,duration_time",
        ",,,instructions,duration_time")]
    [InlineData("alderlake", "instr,cpu_core/instructions/,cpu_*/event=0xc4/,cycles:coretype=0", "instructions,,branches,")]
    [InlineData("cortex-a57", "0x8,cpu_cycles,llc_misses", "instructions,cycles,")]
    [InlineData("zen3", "r3c,r76,llc_misses", ",cycles,")]
    public void Only_events_with_the_generic_meaning_get_its_name(string machine, string text, string names) =>
        Assert.Equal(names, string.Join(',', DescribedMachine.Encoder(machine).Lookup.Resolve(text).Events.Select(e => e.CanonicalName)));

    [Fact]
    public void Resolving_fills_in_what_counting_and_sampling_need()
    {
        var e = Skylake.Lookup.Resolve("{instr:u:ebs=100 , cpu/event=1,freq=99,name=x/}:W,llc_misses:umask=4f:pmc=4,user_time").Events;
        Assert.Equal(["instr:u", "x", "llc_misses:umask=4f", "user_time"], e.Select(x => x.Name));
        Assert.Equal((100UL, 0UL, true, true, 0),
            (e[0].SamplePeriod, e[0].SampleFrequency, e[0].HasPrivilegeModifier, e[0].IsWeakGroup, e[0].Group));
        Assert.Equal((0UL, 99UL, false), (e[1].SamplePeriod, e[1].SampleFrequency, e[1].HasPrivilegeModifier));
        Assert.Equal(RequestedEventKind.Tool, e[3].Kind);
        Assert.Equal(2UL, DescribedMachine.Encoder("cortex-a57").Encode("cycles")[0].UserReadConfig1);
    }

    [Fact]
    public void Virtual_counters_come_after_mnemonics_and_before_aliases()
    {
        var events = Skylake.Lookup.Resolve("instr,energy-pkg", name => name.ToUpperInvariant(), Throwing()).Events;
        Assert.Equal([(RequestedEventKind.Perf, "instructions"), (RequestedEventKind.Virtual, "ENERGY-PKG")],
            events.Select(e => (e.Kind, e.CanonicalName)));
        Assert.Equal(
            ["gc_pause"], Assert.Throws<EventSyntaxException>(() => Skylake.Lookup.Resolve("gc_pase", _ => null, ["gc_pause"])).Suggestions);

        static IEnumerable<string> Throwing() => Enumerable.Range(0, 1).Select<int, string>(_ => throw new InvalidOperationException());
    }

    [Theory]
    [InlineData("no-pmu", "cpu/event=0x3c/", "PMU")]
    [InlineData("no-pmu", "l2_misses", "PMU")]
    [InlineData("no-pmu", "sched:sched_switch", "tracefs")]
    [InlineData("zen3", "l2_misses", "other CPUs")]
    [InlineData("skylake-server", "dtlb_misses", "other CPUs")]
    [InlineData("skylake-server", "0x106:pmu=99", "type 99")]
    public void A_valid_event_that_the_machine_lacks_has_a_reason_and_no_encoding(string machine, string text, string reason)
    {
        EventEncoder encoder = DescribedMachine.Encoder(machine);
        RequestedEvent e = encoder.Lookup.Resolve("cs," + text).Events[1];
        Assert.Empty(e.Parts);
        Assert.Contains(reason, e.UnsupportedReason);
        Assert.Equal(3, Assert.Throws<EventSyntaxException>(() => encoder.Encode("cs," + text)).Position);
    }

    [Fact]
    public void An_event_that_the_machine_lacks_keeps_its_name_and_period()
    {
        RequestedEvent e = DescribedMachine.Encoder("no-pmu").Lookup.Resolve("cpu/event=0xd1,name=loads,period=7/").Events[0];
        Assert.Equal(("loads", 7UL), (e.Name, e.SamplePeriod));
    }

    [Fact]
    public void Portable_names_resolve_with_no_sysfs_at_all()
    {
        using var empty = new TemporaryDirectory();
        var machine = Machine.FromSysfs(empty.Path, "");
        Assert.Empty(machine.Pmus);
        Assert.Equal("0:1 0:0 0:3 0:2 0:4 0:5", new EventEncoder(machine, "")
            .Codes("instr,cycles,llc_misses,llc_references,branch_instr_retired,branch_misses_retired"));
        Assert.Throws<DirectoryNotFoundException>(() => Machine.FromSysfs(empty.Path + "/absent", ""));
    }

    [Fact]
    public void Tracepoints_take_globs_terms_and_modifiers()
    {
        Assert.Equal("2:12d/k 2:11 2:12d/u", Traced.Codes("sched:sched_switch:k,msr:read_msr,Sched:Sched-Switch/period=2/u"));
        Assert.Equal(["sched:sched_switch", "sched:sched_wakeup"], Traced.Lookup.Resolve("sched:*").Events.Select(e => e.Name));
        var error = Assert.Throws<EventSyntaxException>(() => Traced.Lookup.Resolve("sched:sched_swich"));
        Assert.Equal((6, "sched:sched_switch"), (error.Position, error.Suggestions[0]));
        Assert.Throws<EventSyntaxException>(() => Traced.Lookup.Resolve("sched:enable"));
        Assert.Equal(["msr:read_msr"], Traced.ListEvents("read_msr").Select(e => e.Name));
    }

    [Fact]
    public void Breakpoints_take_terms_and_modifiers()
    {
        EncodedEvent e = Assert.Single(Skylake.Encode("mem:4096/2:w/name=hits/u"));
        Assert.Equal(("hits", 4096UL, 2UL, 2U, true), (e.Name, e.Config1, e.Config2, e.BreakpointType, e.ExcludeKernel));
    }

    [Fact]
    public void Pmus_are_listed_with_their_core_types_and_counters()
    {
        Assert.Equal(
            ["cpu_atom 0 3+6 12-15", "cpu_core 1 4+8 0-11"],
            DescribedMachine.Named("alderlake").Pmus.Where(p => p.CoreType is not null).Select(Describe));
        Assert.Equal(
            ["armv8_cortex_a53 0 1+6 2-3", "armv8_cortex_a57 1 1+6 0-1"], DescribedMachine.BigLittle().Pmus.Take(2).Select(Describe));
        var pmus = DescribedMachine.Named("skylake-server").Pmus;
        Assert.Equal(("cpu 0 3+4 0-15", "skylake"), (Describe(pmus[0]), pmus[0].Model));
        Assert.Equal(["edge", "event", "inv", "thresh", "umask"], pmus.Single(p => p.Name == "uncore_imc_1").Terms);

        static string Describe(PmuInfo p) => $"{p.Name} {p.CoreType} {p.FixedCounters}+{p.GeneralCounters} {p.Cpus[0]}-{p.Cpus[^1]}";
    }

    [Theory]
    [InlineData("skylake-server")]
    [InlineData("alderlake")]
    [InlineData("zen3")]
    [InlineData("cortex-a57")]
    [InlineData("no-pmu")]
    public void Every_listed_event_is_described_and_encodes(string machine)
    {
        EventEncoder encoder = DescribedMachine.Encoder(machine);
        Assert.Contains(encoder.ListEvents(), e => e is { Name: "llc_misses", Origin: EventOrigin.Mnemonic });
        Assert.All(encoder.ListEvents(), e =>
            Assert.True(e.Description.Length > 0 && (encoder.Encode(e.Name).Count > 0 || e.Origin == EventOrigin.Tool)));
    }

    [Fact]
    public void The_filter_is_part_of_a_name_or_description_or_a_glob()
    {
        Assert.Equal(["uncore_imc/cas_count_read/", "uncore_imc/cas_count_write/"], Skylake.ListEvents("CAS-count").Select(e => e.Name));
        Assert.Equal(["major-faults"], Skylake.ListEvents("storage").Select(e => e.Name));
        Assert.Equal(["iTLB-loads", "iTLB-load-misses"], Skylake.ListEvents("itlb-*").Select(e => e.Name));
    }

    [Fact]
    public void This_machine_is_identified_as_the_kernel_identifies_it()
    {
        Assert.SkipUnless(OperatingSystem.IsLinux() && System.Runtime.Intrinsics.X86.X86Base.IsSupported, "Needs Linux on x86.");
        var cpu = File.ReadLines("/proc/cpuinfo").TakeWhile(line => line.Length > 0)
            .Select(line => line.Split(':', StringSplitOptions.TrimEntries)).ToDictionary(f => f[0], f => f[1]);
        Assert.Equal($"{cpu["vendor_id"]}-{cpu["cpu family"]}-{Number("model"):X}-{Number("stepping"):X}", Machine.Current.CpuId);

        int Number(string field) => int.Parse(cpu[field], System.Globalization.CultureInfo.InvariantCulture);
    }
}
