using PmcNet.Scenarios;

namespace PmcNet.Tests;

/// <summary>Runs each scenario in a process of its own.</summary>
public class ScenarioTests
{
    public static TheoryData<string> Names =>
        [.. Program.All.Where(scenario => !scenario.Traits.Explicit).Select(scenario => scenario.Name)];

    [Theory]
    [MemberData(nameof(Names))]
    public void Passes(string scenario) => Expect(Run(scenario));

    internal static ChildResult Run(string scenario, params (string Name, string Value)[] environment)
    {
        Assert.SkipUnless(OperatingSystem.IsLinux(), "Scenarios need Linux.");
        return ChildProcess.Run(
            "dotnet", [typeof(Program).Assembly.Location, .. scenario.Split(' ')],
            environment.Select(pair => KeyValuePair.Create(pair.Name, pair.Value)));
    }

    internal static void Expect(ChildResult result)
    {
        Assert.SkipWhen(result.ExitCode == Program.Skipped, result.Output);
        Assert.True(result.ExitCode == 0, result.ToString());
    }
}
