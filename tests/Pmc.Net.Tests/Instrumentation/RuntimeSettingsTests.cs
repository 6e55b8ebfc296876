using PmcNet.Instrumentation;

namespace PmcNet.Tests.Instrumentation;

/// <summary>The scenarios that need a runtime set up in a certain way. <c>.ci/torture</c> adds other builds and .NET 8.</summary>
public class RuntimeSettingsTests
{
    public RuntimeSettingsTests() =>
        Assert.SkipUnless(ThisMachine.CanInstrument, ThisMachine.NoInstrumentation);

    [Theory]
    [InlineData("1")]
    [InlineData("0")]
    public void Managed_workloads_agree_with_single_stepping(string precompiled) => ScenarioTests.Expect(
        ScenarioTests.Run(
            "Exactness.ManagedWorkloadsAgreeWithSingleStepping SteppedStacks.ManagedWorkloadsHaveTheSameTree",
            ("DOTNET_TieredCompilation", "0"), ("DOTNET_ReadyToRun", precompiled)));

    [Theory]
    [InlineData("FourThreadsReadTheSumOfTheirLoops")]
    [InlineData("RegionsOfAThreadAndOfTheProcessNest")]
    public void With_no_tiered_compiler_the_process_counts_only_its_loops(string scenario) =>
        ScenarioTests.Expect(ScenarioTests.Run($"EveryThread.{scenario}", ("DOTNET_TieredCompilation", "0")));

    [Theory]
    [InlineData("1", "DOTNET_gcConcurrent", "1")]
    [InlineData("2", "DOTNET_EnableWriteXorExecute", "0")]
    [InlineData("3", "DOTNET_GCName", "libclrgc.so")]
    [InlineData("4", "PMC_TORTURE_MODE", "stacks")]
    [InlineData("5", "PMC_TORTURE_MODE", "all-threads")]
    public void The_torture_suite_passes(string seed, string setting, string value) =>
        ScenarioTests.Expect(ScenarioTests.Run("Torture.Run", ("PMC_TORTURE_SEED", seed), (setting, value)));

    [Fact]
    public void A_stack_overflow_is_reported_as_it_is_natively()
    {
        ChildResult result = ScenarioTests.Run("Hazards.OverflowTheStack");
        Assert.StartsWith("Stack overflow", result.Error);
        Assert.Contains("Forever", result.Error);
    }

    [Fact]
    public void A_debuggers_breakpoint_is_hit_at_its_own_address()
    {
        Assert.SkipUnless(File.Exists("/usr/bin/gdb"), "Needs gdb.");
        string[] commands =
        [
            "set debuginfod enabled off", "set breakpoint pending on", "handle SIG34 nostop noprint pass", "break getppid", "ignore 1 100",
            "run", "info breakpoints",
        ];
        ChildResult result = ChildProcess.Run("gdb", [
            "-batch", "-nx", .. commands.SelectMany(command => new[] { "-ex", command }),
            "--args", "dotnet", typeof(Scenarios.Program).Assembly.Location, "Hazards.UnderANativeDebugger"]);
        Assert.Contains("ok Hazards.UnderANativeDebugger", result.Output);
        Assert.Contains("already hit 2 times", result.Output);
    }
}
