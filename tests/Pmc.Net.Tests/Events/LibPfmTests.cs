using System.Text.RegularExpressions;
using PmcNet.Interop;

namespace PmcNet.Tests.Events;

/// <summary>libpfm4 picks its PMU once in a process, so these ask a child that is told to assume Skylake-SP.</summary>
public class LibPfmTests
{
    private const ulong RemoteSupplierBits = 0x3bc0_0000;

    private static readonly (string Pattern, string Replacement)[] Respellings =
    [
        (@"^INST_RETIRED\.ANY$", "INSTRUCTION_RETIRED"), (@"\.TOTAL_CYCLES_PS", ".TOTAL_CYCLES"),
        (@"^CPU_CLK_UNHALTED\.THREAD$", "skx::UNHALTED_CORE_CYCLES"), (@"^CPU_CLK_UNHALTED\.THREAD(_P)?_ANY", "UNHALTED_CORE_CYCLES:t"),
        (@"^CPU_CLK_UNHALTED\.REF_TSC", "UNHALTED_REFERENCE_CYCLES"), (@"LOAD_LATENCY_GT_(\d+)", "LOAD_LATENCY:ldlat=$1"),
        (@"LATENCY_GE_2_BUBBLES_GE_1", "IDQ_1_BUBBLE:fe_thres=2"), (@"LATENCY_GE_2_BUBBLES_GE_(\d)", "IDQ_$1_BUBBLES:fe_thres=2"),
        (@"LATENCY_GE_(\d+)", "IDQ_4_BUBBLES:fe_thres=$1"), (@"_UOPS?_DELIV\.CORE", "_UOPS_DELIV_CORE"),
        (@"CYCLES_GE_(\d)_UOPS?_EXEC", "THREAD_CYCLES_GE_$1"), (@"^IDQ\.(MITE|DSB|MS|MS_DSB)_CYCLES$", "IDQ.$1_UOPS_CYCLES"),
        (@"DSB_CYCLES_OK", "ALL_DSB_CYCLES_4_UOPS"), (@"\.DSB_CYCLES_ANY", ".ALL_DSB_CYCLES_ANY_UOPS"),
            (@"LSD\.CYCLES_OK", "LSD.CYCLES_4_UOPS"),
        (@"ICACHE_TAG\.STALLS", "ICACHE_64B.IFTAG_STALL"), (@"^DECODE\.", "ILD_STALL."), (@"ABORTED_TIMER", "ABORTED_TMR"),
        (@"COND_NTAKEN", "NOT_TAKEN"), (@"USELESS_PREF", "USELESS_HWPREF"), (@"TX_MEM\.HLE", "TX_MEM.ABORT_HLE"),
        (@"CYCLES_WITH_DATA_RD", "ALL_DATA_RD_CYCLES"), (@"\.CLEARS_COUNT", ".RECOVERY_STALLS_COUNT"),

        // Off-core events are put together from requests, suppliers and snoop results.
        (@"^OFFCORE_RESPONSE\.", "OFFCORE_RESPONSE_0:"), (@":DEMAND_", ":DMND_"),
            (@":ALL_DATA_RD", ":DMND_DATA_RD:PF_L2_DATA_RD:PF_L3_DATA_RD:PF_L1D_AND_SW"),
        (@":ALL_PF_DATA_RD", ":PF_L2_DATA_RD:PF_L3_DATA_RD:PF_L1D_AND_SW"), (@":ALL_PF_RFO", ":PF_L2_RFO:PF_L3_RFO"),
        (@":ALL_RFO", ":DMND_RFO:PF_L2_RFO:PF_L3_RFO"),
            (@":ALL_READS", ":DMND_DATA_RD:DMND_RFO:DMND_CODE_RD:PF_L2_DATA_RD:PF_L2_RFO:PF_L3_DATA_RD:PF_L3_RFO:PF_L1D_AND_SW"),
        (@"\.ANY_SNOOP", ":SNP_ANY"), (@"(?<=^OFFCORE.*)\.(HITM_OTHER_CORE|REMOTE_HITM)$", ":SNP_HITM"),
            (@"\.NO_SNOOP_NEEDED", ":SNP_NOT_NEEDED"),
        (@"\.(HIT_OTHER_CORE_FWD|SNOOP_HIT_WITH_FWD|REMOTE_HIT_FORWARD)", ":SNP_HIT_WITH_FWD"),
            (@"\.HIT_OTHER_CORE_NO_FWD", ":SNP_HIT_NO_FWD"),
        (@"\.SNOOP_MISS_OR_NO_FWD", ":SNP_MISS:SNP_HIT_NO_FWD"), (@"L3_MISS_LOCAL_DRAM", "L3_MISS_LOCAL"),
            (@"L3_MISS_REMOTE_DRAM", "L3_MISS_REMOTE_HOP1_DRAM"),
    ];

    [Fact]
    public void Names_resolve_in_libpfms_notation_and_in_perfs()
    {
        var expected = new Dictionary<string, string>
        {
            ["INST_RETIRED:ANY_P"] = "4:c0:0",
            ["skx::INST_RETIRED:ANY_P:u"] = "4:c0:0 user",
            ["inst-retired.any-p:kpp"] = "4:c0:0 kernel",
            ["UOPS_ISSUED:ANY:c=2:i:e"] = "4:284010e:0",
            ["UOPS_RETIRED:ALL:ebs=1000"] = "4:1c2:0 every 1000",
            ["UNHALTED_CORE_CYCLES:c=1"] = "4:100003c:0",
            ["MEM_TRANS_RETIRED:LOAD_LATENCY:ldlat=32"] = "4:1cd:20",
            ["{BR_INST_RETIRED:NEAR_CALL,cs}"] = "4:2c4:0,1:3:0",
            ["INST_RETIRED:ANY_Q"] = "error INST_RETIRED:ANY_P",
            ["INST_RETIRED.ANY_P:c=256"] = "error",
            ["cycles:z"] = "error",
        };
        Assert.Equal(expected.Values, AskLibPfm([.. expected.Keys])
            .Select((answer, i) => expected.Values.ElementAt(i) == "error" ? answer[..5] : answer));
    }

    [Fact]
    public void Skylake_events_from_Intels_table_agree_with_libpfm()
    {
        string[] names = VendorTableTests.SkylakeCoreEvents(), answers = AskLibPfm([.. names.Select(InLibPfmsWords)]);
        EventEncoder encoder = DescribedMachine.Encoder("skylake-server", DescribedMachine.IntelTables);
        var outcomes = names.Zip(answers, (name, theirs) => (name, Outcome: Compare(encoder.Encode(name)[0], theirs)))
            .ToLookup(x => x.Outcome, x => x.name);

        // docs/events.md explains each kind of difference. A later libpfm4 may have more of the events.
        Assert.InRange(outcomes["same"].Count(), 394, 470);
        Assert.InRange(outcomes["absent"].Count(), 0, 13);
        Assert.All(outcomes["code"], name => Assert.Matches(@"^UOPS_RETIRED\.(STALL|TOTAL)_CYCLES$", name));
        Assert.All(outcomes["suppliers"], name => Assert.Matches(@"^OFFCORE_RESPONSE\..*\.L3_MISS(_REMOTE_DRAM)?\.", name));
        Assert.All(outcomes["other"], name => Assert.StartsWith("OFFCORE_RESPONSE.ALL_READS.", name));
    }

    private static string Compare(EncodedEvent ours, string theirs) => theirs.Split(':') switch
    {
        ["4", var config, var config1] when config == $"{ours.Config:x}" =>
            (ours.Config1 ^ Convert.ToUInt64(config1, 16)) switch
            {
                0 => "same",
                var bits when (bits & ~RemoteSupplierBits) == 0 => "suppliers",
                _ => "other"
            },
        ["4", _, _] => "code",
        _ => "absent",
    };

    /// <summary>Where libpfm4 has the event under another name, or takes as an attribute what Intel puts in the name.</summary>
    private static string InLibPfmsWords(string name) =>
        Respellings.Aggregate(name, (text, rule) => Regex.Replace(text, rule.Pattern, rule.Replacement));

    private static string[] AskLibPfm(string[] names)
    {
        Assert.SkipUnless(System.Runtime.InteropServices.NativeLibrary.TryLoad("libpfm.so.4", out _), "libpfm4 is not installed.");
        Assert.SkipUnless(System.Runtime.Intrinsics.X86.X86Base.IsSupported, "Only an x86 build of libpfm4 knows Skylake.");
        ChildResult result = ScenarioTests.Run(
            "LibPfmScenarios.PrintEncodings",
            ("LIBPFM_FORCE_PMU", "skx"),
            ("PMC_TEST_EVENTS", string.Join(' ', names)),
            ("PMC_TEST_SYSFS", DescribedMachine.Named("skylake-server").Root));
        Assert.True(result.ExitCode == 0, result.ToString());
        return result.Output.Split('\n')[..names.Length];
    }
}
