namespace PmcNet.Tool.Tests;

public class BudgetsTests
{
    private static readonly string Formats = Repository.PathOf("tests/Pmc.Net.Testing.Tests/Formats");

    [Theory]
    [InlineData("compare head head", 0, "1 passed")]
    [InlineData("compare base head", 1, "regressed")]
    [InlineData("compare base head --tolerance 0.5", 0, "1 passed")]
    [InlineData("compare other head", 3, "different keys")]
    [InlineData("compare other head --allow-inconclusive", 0, "1 inconclusive")]
    [InlineData("compare base missing", 1, "no results")]
    [InlineData("compare base head --tolerance 5", 2, "a fraction")]
    [InlineData("report head --format github-action-benchmark", 0, "\"unit\": \"instructions\"")]
    [InlineData("report head --format html", 2, "no format 'html'")]
    [InlineData("report head --prune", 2, "does not go with report")]
    [InlineData("accept head", 1, "no file that ends in")]
    [InlineData("accept --prune", 0, "Validates: dropped")]
    [InlineData("", 2, "Say one of")]
    public void Each_action_ends_with_its_status(string arguments, int status, string said)
    {
        ChildResult result = Cli.Bash($"""
            mkdir base head other tests && touch tests/Tests.cs
            cp '{Formats}/version-2.baselines.received' .
            cp '{Formats}/version-1.pmcresult' head
            sed 's/measured 1500/measured 1400/' head/* >base/a.pmcresult
            sed s/avx2/avx512/ head/* >other/a.pmcresult
            pmc budgets {arguments} 2>&1
            """);
        Assert.Contains(said, result.Output);
        Assert.Equal(status, result.ExitCode);
    }
}
