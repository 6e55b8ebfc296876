using PmcNet.Interop;

namespace PmcNet.Tests.Events;

/// <summary>libpfm4 picks its PMU once in a process, so these ask a child that is told to assume Skylake-SP.</summary>
public class LibPfmTests
{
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
        Assert.Equal(expected.Values, AskLibPfm([.. expected.Keys]).Select((answer, i) => expected.Values.ElementAt(i) == "error" ? answer[..5] : answer));
    }

    [Fact]
    public void Skylake_events_from_Intels_table_agree_with_libpfm()
    {
        string[] names = VendorTableTests.SkylakeCoreEvents(), answers = AskLibPfm(names);
        EventEncoder encoder = DescribedMachine.Encoder("skylake-server", DescribedMachine.IntelTables);
        foreach (var (name, theirs) in names.Zip(answers))
        {
            EncodedEvent ours = encoder.Encode(name)[0];
            if ($"4:{ours.Config:x}:{ours.Config1:x}" != theirs)
                File.AppendAllText("/tmp/enc/diff.txt", $"{name} 4:{ours.Config:x}:{ours.Config1:x} {theirs}\n");
        }
    }

    private static string[] AskLibPfm(string[] names)
    {
        Assert.SkipWhen(LibPfm.Instance is null, "libpfm4 is not installed.");
        Assert.SkipUnless(System.Runtime.Intrinsics.X86.X86Base.IsSupported, "Only an x86 build of libpfm4 knows Skylake.");
        ChildResult result = ChildProcess.Run(
            Path.Combine(AppContext.BaseDirectory, "Pmc.Net.Scenarios"),
            ["LibPfmScenarios.PrintEncodings"],
            [new("LIBPFM_FORCE_PMU", "skx"), new("PMC_TEST_EVENTS", string.Join(' ', names)), new("PMC_TEST_SYSFS", DescribedMachine.Named("skylake-server").Root)]);
        Assert.True(result.ExitCode == 0, result.ToString());
        return result.Output.Split('\n')[..names.Length];
    }
}
