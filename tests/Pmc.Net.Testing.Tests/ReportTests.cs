using System.Net;
using System.Text.Json;
using System.Text.RegularExpressions;
using CsCheck;
using PmcNet.Testing.Baselines;

namespace PmcNet.Testing.Tests;

public sealed class ReportTests : IDisposable
{
    private const string Name = "ShopTests.Validates(size: 3)";

    private static readonly string Sample = File.ReadAllText(Repository.PathOf("tests/Pmc.Net.Testing.Tests/Formats/version-1.pmcresult"));

    private readonly TemporaryDirectory _folder = new();

    public void Dispose() => _folder.Dispose();

    [Fact]
    public void Version_1_opens_whole_and_is_written_in_each_format()
    {
        Assert.Equal(Sample, BaselineFormat.Write(BaselineFormat.Parse(Sample, "sample", Dialect.Results), Dialect.Results));
        BudgetRun run = Run("head", Sample);

        string markdown = Write(run, BudgetReportFormat.Markdown);
        Assert.Contains($"| <code>{Name}</code> | <code>instructions</code> | 1,000 | 1,500 | +50.0% | **exceeded** |", markdown);
        Assert.Contains("- +500 in <code>Shop.Validate(", markdown);
        JsonElement measures = JsonDocument.Parse(Write(run, BudgetReportFormat.Bencher)).RootElement.GetProperty(Name);
        Assert.Equal(
            "instructions 1500, allocated_bytes 64, syscalls 0.25",
            string.Join(
                ", ", measures.EnumerateObject().Select(measure => $"{measure.Name} {measure.Value.GetProperty("value").GetRawText()}")));
        JsonElement first = JsonDocument.Parse(Write(run, BudgetReportFormat.SmallerIsBetter)).RootElement[0];
        Assert.Equal(
            ($"{Name}: instructions", "instructions", 1500),
            (first.GetProperty("name").GetString(), first.GetProperty("unit").GetString(), first.GetProperty("value").GetInt32()));
    }

    [Theory]
    [InlineData("measured 1500", "measured 1510", 0, 0, "passed")]
    [InlineData("measured 1500", "measured 1400", 1, 0, "regressed")]
    [InlineData("measured 1500", "measured 1600", 0, 0, "improved")]
    [InlineData("bytes 64", "bytes 0", 1, 0, "Allocated bytes rose")]
    [InlineData("avx2", "avx512", 0, 1, "different keys")]
    [InlineData("  bytes 64\n", "", 0, 1, "could not measure")]
    [InlineData("ShopTests.Validates(", "ShopTests.Old(", 0, 0, "1 gone, 1 new")]
    public void Two_runs_are_judged(string inHead, string inBase, int regressions, int inconclusive, string said)
    {
        BudgetRun judged = Run("head", Sample).CompareWith(Run("base", Sample.Replace(inHead, inBase)));
        Assert.Equal((regressions, inconclusive), (judged.Regressions, judged.Inconclusive));
        Assert.Contains(said, judged.ToString());
    }

    [Fact]
    public void Any_name_stays_text()
    {
        Gen<string> names =
            Gen.OneOf(Gen.String[Gen.Char["<>|`*_[]()\\&#@:~$\"'! aw./"], 1, 30], Gen.String[Gen.Char[' ', '\u2fff'], 1, 30]);
        names.Select(BaselineFormat.OneLine).Where(name => name.Length > 0).Seeded().Sample(
            name =>
            {
                BudgetRun run = Run("head", Sample.Replace(Name, name));
                string cell =
                    Regex.Match(Write(run, BudgetReportFormat.Markdown), @"\n\| <code>([^<>|`*\[\]\\]*)</code> \|").Groups[1].Value;
                return WebUtility.HtmlDecode(cell) == name
                    && JsonDocument.Parse(Write(run, BudgetReportFormat.Bencher)).RootElement.EnumerateObject().Single().Name == name;
            },
            iter: 300, threads: 1);
    }

    [Fact]
    public void Damage_is_named_and_an_empty_folder_is_no_pass()
    {
        Assert.Contains("no results", Assert.Throws<BaselineException>(() => BudgetRun.Load(_folder.Path)).Message);
        Assert.Contains(
            "a.pmcresult:13: ", Assert.Throws<BaselineException>(() => Run("head", Sample.Replace("measured 1500", "measured"))).Message);
        Assert.Contains(
            "its verdict", Assert.Throws<BaselineException>(() => Run("head", Sample.Replace("verdict exceeded", "verdict 0"))).Message);
    }

    private static string Write(BudgetRun run, BudgetReportFormat format)
    {
        using var text = new StringWriter();
        run.Write(text, format);
        return text.ToString();
    }

    private BudgetRun Run(string folder, string result) =>
        BudgetRun.Load(Path.GetDirectoryName(_folder.Write(folder + "/a.pmcresult", result)));
}
