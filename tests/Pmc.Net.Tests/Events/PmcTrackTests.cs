namespace PmcNet.Tests.Events;

public class PmcTrackTests
{
    private static readonly Dictionary<string, EventEncoder> On = new()
    {
        ["haswell"] = new(DescribedMachine.Variant("skylake-server", "GenuineIntel-6-3C-3"), ""),
        ["skylake"] = DescribedMachine.Encoder("skylake-server"),
        ["alderlake"] = DescribedMachine.Encoder("alderlake"),
        ["zen3"] = DescribedMachine.Encoder("zen3"),
        ["zen-vm"] = DescribedMachine.Encoder("no-pmu"),
        ["a57"] = DescribedMachine.Encoder("cortex-a57"),
        ["big.little"] = new(DescribedMachine.BigLittle(), ""),
    };

    [Theory]
    [InlineData("haswell", "instr,cycles,llc_misses", "pmc0,pmc1,pmc3=0x2e,umask3=0x41")]
    [InlineData("haswell", "instr:ebs=500000000,llc_misses", "pmc0,ebs0=500000000,pmc3=0x2e,umask3=0x41")]
    [InlineData("haswell", "instr_retired:ebs,llc_misses", "pmc3=0xc0,ebs3,pmc4=0x2e,umask4=0x41")]
    [InlineData("haswell", "instr,cycles,unhalted_ref_cycles_fixed,llc_references,llc_misses",
        "pmc0,pmc1,pmc2,pmc3=0x2e,umask3=0x4f,pmc4=0x2e,umask4=0x41")]
    [InlineData("haswell", "cycles:any,llc_misses:usr=0:os:pmc=5", "pmc1,any1,pmc5=0x2e,umask5=0x41,usr5=0,os5")]
    [InlineData("haswell", "0xe:umask=0x1:cmask=0x10:edge:inv,page-faults", "pmc3=0xe,umask3=0x1,cmask3=0x10,edge3,inv3,pmc4=0x2,pmu4=1")]
    [InlineData("haswell", "0xb7:umask=0x1:config1=0x10001", "pmc3=0xb7,umask3=0x1,config13=0x10001")]
    [InlineData("skylake", "cycle_activity_stalls.l3_miss,l2_lines_in.all", "pmc3=0xa3,umask3=0x6,cmask3=0x6,pmc4=0xf1,umask4=0x1f")]
    [InlineData("zen3", "instr,0x4e0:umask=0xf7,0x4e1:umask=0xf7", "pmc0=0xc0,pmc1=0x4e0,umask1=0xf7,pmc2=0x4e1,umask2=0xf7")]
    [InlineData("zen-vm", "cycles,uops_retired", "pmc0=0x76,pmc1=0xc1")]
    [InlineData("a57", "instr,cycles,llc_misses", "pmc1=0x8,pmc2=0x11,pmc3=0x17")]
    [InlineData("a57", "cycles_allmodes,br_indirect_spec", "pmc0,pmc1=0x7a")]
    [InlineData("alderlake", "instr,llc_misses", "pmc0,pmc3=0x2e,umask3=0x41")]
    [InlineData("big.little", "instr,prefetch_linefill,coretype=0", "pmc1=0x8,pmc2=0xc2,coretype=0")]
    public void Mnemonics_and_raw_strings_translate_both_ways(string machine, string mnemonics, string raw)
    {
        Assert.Equal(raw, Assert.Single(On[machine].AssignCounters(mnemonics)).Raw);
        Assert.Equal(mnemonics, Assert.Single(On[machine].AssignCounters(raw)).Mnemonics);
    }

    [Theory]
    [InlineData("haswell", "0xc0:ebs,llc_misses", "pmc3=0xc0,ebs3,pmc4=0x2e,umask4=0x41")]
    [InlineData("haswell", "um3=41,PMC3=2e,cm3=10", "pmc3=0x2e,umask3=0x41,cmask3=0x10")]
    [InlineData("haswell", "instructions:k,cpu/mem-loads/,cycles-t",
        "pmc0,usr0=0,os0,pmc3=0xcd,umask3=0x1,config13=0x3,pmc4=0x10000003c,pmu4=4")]
    [InlineData("haswell", "0x1,0x2,0x3,0x4,0x5,instr,instr", "pmc3=0x1,pmc4=0x2,pmc5=0x3,pmc6=0x4 pmc0,pmc3=0x5 pmc0")]
    [InlineData("haswell", "0x1,0x2:pmc=3", "pmc3=0x2,pmc4=0x1")]
    [InlineData("alderlake", "instr,l2_misses", "pmc0,coretype=0 pmc0,pmc3=0x24,umask3=0x3f,coretype=1")]
    public void Events_are_placed_on_counters_and_in_sets(string machine, string text, string sets) =>
        Assert.Equal(sets, string.Join(' ', On[machine].AssignCounters(text)));

    [Theory]
    [InlineData("haswell", "llc_misses:ebs=9,instr_retired_fixed", "pmc0=instr_retired_fixed pmc3=llc_misses")]
    [InlineData("haswell", "pmc1,pmc4=0x2e,umask4=0x41,pmc3=0x77,umask3=2", "pmc1=cycles pmc3=0x77:umask=0x2 pmc4=llc_misses")]
    [InlineData("a57", "0x8,0x11", "pmc1=instr pmc2=cycles")]
    public void The_mapping_names_each_counter(string machine, string text, string mapping) =>
        Assert.Equal(mapping, string.Join(' ', On[machine].AssignCounters(text)[0].Counters.Select(c => $"pmc{c.Key}={c.Value}")));

    [Theory]
    [InlineData("haswell", "pmc0,pmc1,pmc2,pmc3=0x2e,umask3=0x41,os3,task-clock", "0:1 0:0 0:9 4:412e/uk 1:1")]
    [InlineData("haswell", "usr3=0,os3=1,pmc3=c4", "4:c4/k")]
    [InlineData("haswell", "llc_misses:umask=4f,instr:cmask=10:inv,llc_misses.prefetch,l2_lines_in", "4:4f2e 4:108000c0 4:712e 4:7f1")]
    [InlineData("skylake", "l2_lines_in,cycle_activity_stalls,mem-loads:cmask=1", "4:1ff1 4:50005a3 4:10001cd:3")]
    [InlineData("zen3", "pmc1=0x4e0,umask1=0xf7,cache_misses,stalled_cycles_backend", "4:40000f7e0 4:964 4:187")]
    [InlineData("zen3", "llc_misses,l3_misses_core2,pmc1,0x106:pmu=13:systemwide", "4:5c44 13:300480000000104 13:ff04 13:106")]
    [InlineData("a57", "instr,cycles,llc_misses,0x8,pmc0", "0:1 0:0 4:17 4:8 0:0")]
    [InlineData("alderlake", "instr:coretype=0,0xc4,l2_misses", "0:a00000001 4:c4 10:c4 4:3f24")]
    [InlineData("big.little", "instr,llc_misses,prefetch_linefill", "10:8 11:8 10:17 11:17 11:c2")]
    public void Strings_encode_with_the_vendors_codes(string machine, string text, string codes) =>
        Assert.Equal(codes, On[machine].Codes(text));

    [Fact]
    public void The_last_level_on_arm_is_the_last_that_the_pmu_counts() => Assert.Equal(
        "4:37", new EventEncoder(DescribedMachine.Variant("cortex-a57", null, ("~armv8_cortex_a57/events/ll_cache_miss_rd", "event=0x37")),
            "").Codes("llc_misses"));

    [Fact]
    public void A_bare_ebs_is_half_a_billion_and_raw_events_are_named_by_counter()
    {
        var events = On["haswell"].Lookup.Resolve("pmc0,ebs0,pmc3=0x2e,ebs3=10").Events;
        Assert.Equal([("pmc0", 500_000_000UL), ("pmc3", 10UL)], events.Select(e => (e.Name, e.SamplePeriod)));
    }

    [Theory]
    [InlineData("haswell", "pmc0=0xc0", "fixed counter")]
    [InlineData("haswell", "pmc3", "needs a code")]
    [InlineData("haswell", "pmc0,umask3=1", "no pmc3")]
    [InlineData("haswell", "pmc0,pmc0", "twice")]
    [InlineData("haswell", "pmc3=0x1c0", "too large")]
    [InlineData("haswell", "pmc3=1,umask3=100", "too large")]
    [InlineData("haswell", "pmc3=1,foo3=1", "takes no value")]
    [InlineData("haswell", "instr:ebs=0", "at least 1")]
    [InlineData("haswell", "instr:usr=0", "nothing would be counted")]
    [InlineData("haswell", "instr:k:os", "not with both")]
    [InlineData("haswell", "instr,coretype=1", "no core type 1")]
    [InlineData("haswell", "coretype=0", "no event")]
    [InlineData("haswell", "task-clock:umask=1", "does not apply")]
    [InlineData("haswell", "llc_misses:pmc=7", "pmc3 to pmc6")]
    [InlineData("haswell", "instr:ebs,cycles:ebs", "Only one event")]
    [InlineData("haswell", "mem:0x1000", "cannot express")]
    [InlineData("zen3", "cycles:any", "does not apply")]
    [InlineData("a57", "0x8:umask=1", "does not apply")]
    public void Bad_strings_name_the_cause(string machine, string text, string cause) =>
        Assert.Contains(cause, Assert.Throws<EventSyntaxException>(() => On[machine].AssignCounters(text)).Message);
}
