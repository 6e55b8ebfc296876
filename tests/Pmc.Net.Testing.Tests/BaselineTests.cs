using System.Text;
using CsCheck;
using PmcNet.Testing.Baselines;
using PmcNet.Testing.Explaining;
using PmcNet.Testing.Measuring;

namespace PmcNet.Testing.Tests;

public sealed class BaselineTests : IDisposable
{
    private static readonly string Sample = File.ReadAllText(Repository.PathOf("tests/Pmc.Net.Testing.Tests/Formats/version-1.baselines"));
    private static readonly string Sample2 = File.ReadAllText(Repository.PathOf("tests/Pmc.Net.Testing.Tests/Formats/version-2.baselines"));

    private readonly TemporaryDirectory _folder = new();

    private string Source => Path.Combine(_folder.Path, "Tests.cs");

    private string Stored => Path.Combine(_folder.Path, "Tests.baselines");

    public void Dispose() => _folder.Dispose();

    [Fact]
    public void Version_1_opens_whole()
    {
        BaselineDocument document = BaselineFormat.Parse(Sample, "sample");
        Assert.Equal(
            [("Parses a line, \"quoted\" ü", 80011), ("Sorts", 95352)],
            document.Baselines.Select(baseline => (baseline.Name, baseline.Count)));
        Assert.Equal(new MethodCount("Parser.<Parse>b__0(List<T>, ref int)", 80000), document.Baselines[0].Costs.Methods[0]);
        Assert.Equal(Sample, BaselineFormat.Write(document));
    }

    [Fact]
    public void Version_2_opens_whole()
    {
        BaselineDocument document = BaselineFormat.Parse(Sample2, "sample");
        CostSummary costs = document.Baselines[1].Costs;
        Assert.Equal(new OwnCount("Shop.Validate(string[])", 900, 900, 3), costs.Own[0]);
        Assert.Equal((0.06, "glibc 2.36"), (document.Baselines[1].Numbers[Fact.SystemCalls], document.Baselines[1].Texts[Fact.CLibrary]));
        Assert.Equal([0, 1, 2, 1], costs.Tree.Select(call => call.Depth));
        Assert.Equal(Sample2, BaselineFormat.Write(document));
    }

    [Theory]
    [InlineData("utf-8", true, "\r\n")]
    [InlineData("utf-16", true, "\r\n")]
    [InlineData("utf-16", false, "\n")]
    [InlineData("utf-16BE", true, "\r")]
    [InlineData("utf-32", true, " \n")]
    public void Encodings_and_line_ends_read_the_same(string name, bool marked, string newLine)
    {
        Encoding encoding = Encoding.GetEncoding(name);
        File.WriteAllBytes(Stored, [.. marked ? encoding.GetPreamble() : [], .. encoding.GetBytes(Sample.Replace("\n", newLine))]);
        Assert.Equal(Sample, BaselineFormat.Write(BaselineFile.Read(Stored) with { NewLine = "\n" }));
    }

    [Theory]
    [InlineData("  instructions 80011", "<<<<<<< HEAD\n  instructions 1\n=======\n  instructions 2\n>>>>>>> other", 7, "merge conflict")]
    [InlineData("80011", "80,011", 7, "not a whole number")]
    [InlineData("  instructions 80011", "  instructions 1\n  instructions 2", 8, "Expected 'end'")]
    [InlineData("  instructions 80011", "  instructions 1\n  bytes 1,5", 8, "not a number")]
    [InlineData("  instructions 80011", "  instructions 1\n  bytes NaN", 8, "not a number")]
    [InlineData("  instructions 80011", "  instructions 1\n  cpus 1\n  cpus 2", 9, "second 'cpus'")]
    [InlineData("method 11 ", "call 1 11 1 ", 9, "more than one level")]
    [InlineData("method 11 [runtime stub]", "own 11 1 F()", 9, "three numbers")]
    [InlineData("method 11 ", "own 9000000000000000000 1 1 ", 9, "numbers up to")]
    [InlineData("352\nend\n", "", 14, "the file ends")]
    [InlineData("pmc-baselines 1", "pmc-baselines 4", 2, "Update the package")]
    [InlineData(
        "Sorts\n  key arm64 armv8.1 net8.0 debug tiered hardware",
        "Parses a line, \"quoted\" ü\n key x64 avx2 net10.0 release untiered instrumented", 13, "second baseline")]
    public void Damage_is_named_by_file_and_line_and_the_file_is_left_alone(string good, string bad, int line, string problem)
    {
        string damaged = Sample.Replace(good, bad);
        File.WriteAllText(Stored, damaged);

        string message =
            Assert.Throws<BaselineException>(() => BaselineFile.Record(Stored, new Baseline("New", "key", 1, CostSummary.None))).Message;
        Assert.StartsWith($"{Stored}:{line}: ", message);
        Assert.Contains(problem, message);
        Assert.Throws<BaselineException>(() => Budget.MatchesBaseline(() => { }, sourceFile: Source));
        Assert.Equal(damaged, File.ReadAllText(Stored));
        Assert.Single(Directory.GetFiles(_folder.Path));
    }

    [Fact]
    public void An_endless_file_is_refused_at_the_limit()
    {
        Assert.SkipUnless(File.Exists("/dev/zero"), "Needs /dev/zero.");
        File.CreateSymbolicLink(Stored, "/dev/zero");
        Assert.Contains("larger than 16 MiB", Assert.Throws<BaselineException>(() => BaselineFile.Read(Stored)).Message);
    }

    [Fact]
    public void A_failed_write_keeps_the_file_and_frees_the_lock()
    {
        File.WriteAllText(Stored, Sample);
        var huge = new Baseline("Huge", new string('k', BaselineFile.MaxBytes), 1, CostSummary.None);
        Assert.Contains("grow past 16 MiB", Assert.Throws<BaselineException>(() => BaselineFile.Record(Stored, huge)).Message);
        Assert.Equal(Sample, File.ReadAllText(Stored));

        // A process that was killed leaves its lock file behind, unlocked.
        File.WriteAllText(Stored + ".lock", "");
        BaselineFile.Record(Stored, new Baseline("New", "key", 1, CostSummary.None));
        Assert.Equal(3, BaselineFile.Read(Stored).Baselines.Count);
        Assert.Single(Directory.GetFiles(_folder.Path));
    }

    [Fact]
    public void A_legacy_code_page_is_not_guessed_at()
    {
        File.WriteAllText(Stored, Sample, Encoding.Latin1);
        Assert.StartsWith($"{Stored}:5: This is not UTF-8", Assert.Throws<BaselineException>(() => BaselineFile.Read(Stored)).Message);
    }

    [Fact]
    public void Any_name_survives_and_any_damage_is_an_error_of_our_own()
    {
        Gen.String.Select(BaselineFormat.OneLine).Where(name => name.Length > 0).Seeded().Sample(
            name =>
                new Baseline(name, "k", 1, new([new(name, 1, 2, 3)], [new(name, 0, 2, 3)], [new(name, 2)])) is var written
                && BaselineFormat.Parse(BaselineFormat.Write(new([], [written])), "f").Baselines is [var read]
                && new[] { read.Name, read.Costs.Methods[0].Name, read.Costs.Own[0].Name, read.Costs.Tree[0].Name }.All(name.Equals),
            iter: 1000);
        int refused = 0;
        Gen.Select(Gen.Int[0, Sample2.Length - 20], Gen.Int[0, 20], Gen.String[0, 4]).Seeded().Sample(
            (at, length, text) =>
            {
                Exception failure = Record.Exception(() => BaselineFormat.Parse(Sample2.Remove(at, length).Insert(at, text), "f"));
                Interlocked.Add(ref refused, failure is null ? 0 : 1);
                return failure is null or BaselineException;
            },
            iter: 3000);
        Assert.InRange(refused, 500, 2500);
    }

    [Fact]
    public void Threads_and_processes_lose_none_of_each_others_baselines()
    {
        string[] arguments =
            [typeof(BaselineTests).Assembly.Location, "-explicit", "only", "-method", "*." + nameof(Writes_for_another_test)];
        Parallel.For(0, 2, _ => Assert.Equal(0, ChildProcess.Run("dotnet", arguments, [new("PMC_TEST_BASELINES", Stored)]).ExitCode));

        Assert.Equal(200, BaselineFile.Read(Stored).Baselines.Count);
        Assert.Single(Directory.GetFiles(_folder.Path));
    }

    [Fact(Explicit = true)]
    public void Writes_for_another_test()
    {
        string path = Environment.GetEnvironmentVariable("PMC_TEST_BASELINES") ?? Stored;
        Parallel.For(0, 100, i =>
        {
            string name = $"{Environment.ProcessId} {i}";
            BaselineFile.Record(path, new Baseline(name, "key", i, CostSummary.None));
            Assert.Contains(BaselineFile.Read(path).Baselines, baseline => baseline.Name == name);
        });
    }

    [Fact]
    public void A_baseline_is_recorded_matched_exceeded_beaten_and_updated()
    {
        Assert.SkipUnless(ThisMachine.CanInstrument, ThisMachine.NoInstrumentation);
        int extra = 100;
        Measurement Measure()
        {
            using var measurer = new Measurer("instructions", null);
            return measurer.Measure(Workload.Of(() => Work.Loop(10_000) + Work.Extra(extra)))[0];
        }

        var check = new BaselineCheck("Sorts", Source, 1, tolerance: 0.01);
        BaselinePolicy local = new(Updates: false, IsCi: false), ci = new(Updates: false, IsCi: true);
        BaselinePolicy update = new(Updates: true, IsCi: true);
        File.WriteAllText(Stored, Sample);
        Measurement first = Measure();

        Assert.Contains("95,352 is for another key, [arm64", Assert.Throws<BaselineException>(() => check.Apply(first, ci)).Message);
        Assert.Equal(Sample, File.ReadAllText(Stored));
        Assert.Contains("has been recorded", check.Apply(first, local).Notes.Single());
        Assert.StartsWith(Sample.Replace("pmc-baselines 1", "pmc-baselines 2"), File.ReadAllText(Stored));
        Assert.Empty(check.Apply(first, ci).Notes);

        extra = 600;
        Measurement grown = Measure();
        string message = Assert.Throws<BudgetExceededException>(() => check.Apply(grown, ci)).Message;
        long growth = grown.Result.Measured - first.Result.Measured;
        Assert.Matches(FormattableString.Invariant($@"it calls:\n +\+{growth:N0}  \S+Work\.Extra\(int\) at .*\nTheir callers"), message);
        Assert.Contains("PMC_UPDATE_BASELINES=1", message);

        Assert.Contains("updated", check.Apply(grown, update).Notes.Single());
        Assert.Contains("has fallen", Assert.Throws<BaselineException>(() => check.Apply(first, ci)).Message);
    }

    [Fact]
    public void Two_calls_cannot_share_a_name_and_a_tolerance_is_a_fraction()
    {
        _ = new BaselineCheck("Twice", Source, 10, 0);
        Assert.Contains("lines 10 and 20", Assert.Throws<BaselineException>(() => new BaselineCheck("Twice", Source, 20, 0)).Message);
        Assert.Throws<ArgumentOutOfRangeException>(() => Budget.MatchesBaseline(() => { }, tolerance: 5));
    }

    [Fact]
    public void The_file_is_found_when_the_build_mapped_its_paths()
    {
        string source = _folder.Write("tests/Unit/Tests.cs", "");
        Assert.Equal(
            Path.ChangeExtension(source, ".baselines"),
            BaselineFile.For("/_/tests/Unit/Tests.cs", Path.Combine(_folder.Path, "tests/Unit/bin/Release")));
        Assert.Throws<BaselineException>(() => BaselineFile.For("/_/elsewhere/Other.cs", _folder.Path));
    }
}
