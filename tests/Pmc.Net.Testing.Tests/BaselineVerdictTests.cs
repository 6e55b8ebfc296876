using System.Text.RegularExpressions;
using PmcNet.Testing.Baselines;
using PmcNet.Testing.Explaining;
using PmcNet.Testing.Measuring;

namespace PmcNet.Testing.Tests;

/// <summary>What a baseline holds besides instructions, and what it says when the machine and not the code has changed.</summary>
public sealed class BaselineVerdictTests : IDisposable
{
    private readonly Checkout _checkout = new();
    private bool _hasChanged;

    public BaselineVerdictTests() => Assert.SkipUnless(ThisMachine.CanInstrument, ThisMachine.NoInstrumentation);

    public void Dispose() => _checkout.Dispose();

    [Fact]
    public void A_sleep_fails_and_is_named()
    {
        string message = Regress(() => Thread.Sleep(1));
        Assert.Matches(@"System calls rose from 0 to \d", message);
        Assert.Contains("Each call waits", message);
        Assert.Matches(@"System calls in each call:\n +\d  \S+A_sleep_fails\S+ > System\.Threading\.Thread\.Sleep\(int\) > ", message);
    }

    [Fact]
    public void Unbuffered_writes_fail()
    {
        using var file = new FileStream("/dev/null", FileMode.Open, FileAccess.Write, FileShare.ReadWrite, bufferSize: 0);
        Assert.Contains("System calls rose from 0 to 10 a call", Regress(() =>
        {
            for (int i = 0; i < 10; i++)
                file.WriteByte(1);
        }));
    }

    [Fact]
    public void An_allocation_fails() =>
        Assert.Contains("Allocated bytes rose from 0 to 1,024", Regress(() => GC.KeepAlive(new byte[1000])));

    [Fact]
    public void A_delay_in_a_flow_fails()
    {
        async Task<long> Run()
        {
            await Task.Yield();
            await Task.Delay(_hasChanged ? 1 : 0);
            return Work.Loop(200_000);
        }

        var options = new BudgetOptions { Runs = 9 };
        _checkout.Check(Checkout.Measure(Workload.Of(Run), options));
        _hasChanged = true;
        Assert.Contains(
            "Waits for a timer rose from 0 to 1",
            Assert.Throws<BudgetExceededException>(() => _checkout.Check(Checkout.Measure(Workload.Of(Run), options))).Message);
    }

    [Fact]
    public void Another_copy_routine_is_named_and_a_real_regression_beside_it_still_fails()
    {
        string Run(string tunables, bool regresses)
        {
            ChildResult result = ChildProcess.Run(
                "dotnet", [typeof(Work).Assembly.Location, "-explicit", "only", "-method", "*." + nameof(Copies_for_another_test)],
                [new("PMC_TEST_SOURCE", _checkout.Source), new("GLIBC_TUNABLES", tunables), new("PMC_TEST_REGRESSES", regresses ? "1" : ""),
                    new("DOTNET_TieredCompilation", "0")]);
            return result.ExitCode == 0 ? "passed" : result.Output;
        }

        // Each machine has these two: vectors of 16 bytes, and of 32.
        const string Wide = "glibc.cpu.hwcaps=-AVX512F,-AVX512VL,-ERMS", Narrow = Wide + ",-AVX_Fast_Unaligned_Load,-AVX2,-SSSE3";
        Assert.Equal("passed", Run(Wide, regresses: false));
        string explained = Run(Narrow, regresses: false);
        Assert.Matches("BudgetInconclusiveException.*copy routines", explained);
        Assert.DoesNotContain("Find what grew", explained);
        Assert.Matches(
            new Regex(@"BudgetExceededException.*does not explain it.*Work\.Loop", RegexOptions.Singleline), Run(Narrow, regresses: true));
    }

    [Fact(Explicit = true)]
    public void Copies_for_another_test()
    {
        byte[] from = new byte[16 << 10], to = new byte[16 << 10];
        int steps = Environment.GetEnvironmentVariable("PMC_TEST_REGRESSES") == "1" ? 100 : 0;
        new BaselineCheck("Copies", Environment.GetEnvironmentVariable("PMC_TEST_SOURCE") ?? _checkout.Source, 1, 0.01)
            .Apply(Checkout.Measure(Workload.Of(() => from.CopyTo(to, (int)Work.Loop(steps) * 0))), Checkout.Local);
    }

    [Theory]
    [InlineData(Fact.Runtime, "the runtime (runtime was 1")]
    [InlineData(Fact.Processors, "the number of processors (cpus was 1")]
    public void A_change_in_library_code_is_put_down_to_the_machine_only_if_that_has_changed(string fact, string named)
    {
        int[] numbers = [.. Enumerable.Range(0, 1000).Reverse()];
        Measurement measured = Checkout.Measure(Workload.Of(() => numbers.Order().ToArray()));
        _checkout.Check(measured);
        _checkout.Edit(entry => entry with { Count = entry.Count * 95 / 100 });
        Assert.Contains("ran exactly as before", Assert.Throws<BudgetExceededException>(() => _checkout.Check(measured)).Message);

        _checkout.Edit(entry => entry.With(fact, "1000"));
        Assert.Contains(named, Assert.Throws<BudgetInconclusiveException>(() => _checkout.Check(measured)).Message);
        _checkout.Edit(entry => entry.With(Fact.SelfCalls, 100));
        Assert.Throws<BudgetExceededException>(() => _checkout.Check(measured));
    }

    [Fact]
    public void Dearer_lookups_in_the_runtimes_caches_are_luck_and_more_of_them_are_not()
    {
        Baseline before =
            new Baseline("n", "k", 50_000, CostSummary.None).With(Fact.Bytes, 0).With(Fact.InCaches, 2400).With(Fact.CacheCalls, 60);
        Outcome Judge(long count, int inCaches, int calls) =>
            Judgement.Of(before, (before with { Count = count }).With(Fact.InCaches, inCaches).With(Fact.CacheCalls, calls), 0.01).Outcome;

        Assert.Equal(
            (Outcome.Passed, Outcome.Exceeded, Outcome.Exceeded),
            (Judge(52_000, 4400, 60), Judge(52_000, 4400, 110), Judge(50_000, 900, 60)));
    }

    [Fact]
    public void Version_1_passes_on_what_it_measured_and_is_upgraded_only_when_recorded_again()
    {
        int calls = 0;
        Measurement rare = Checkout.Measure(Workload.Of(() => Work.Loop(++calls % 16 == 0 ? 5000 : 100)));
        Measurement allocating = Checkout.Measure(Workload.Of(() => Array.ConvertAll(new int[60], _ => new byte[40])));
        foreach (var (measured, median) in new[] { (rare, rare.Result.Minimum), (allocating, allocating.Result.Figures.Whole.High) })
        {
            string Text(long count) =>
                $"pmc-baselines 1\n\nbaseline Works\n  key {Baseline.KeyOf(measured)}\n  instructions {count}\nend\n";
            File.WriteAllText(_checkout.Stored, Text(median));
            _checkout.Check(measured, Checkout.Ci);
            Assert.Equal(Text(median), File.ReadAllText(_checkout.Stored));

            File.WriteAllText(_checkout.Stored, Text(measured.Result.Figures.Whole.Low * 97 / 100));
            Assert.Throws<BudgetExceededException>(() => _checkout.Check(measured, Checkout.Ci));
            _checkout.Check(measured, new BaselinePolicy(Updates: true, IsCi: false));
            Assert.Contains("pmc-baselines 2", File.ReadAllText(_checkout.Stored));
        }
    }

    [Theory]
    [InlineData(1.5, "a \"b\"")]
    [InlineData(2.5, null)]
    public void Each_case_of_a_theory_has_its_own_name(double size, string? text)
    {
        _checkout.Check(Checkout.Measure(Workload.Of(() => size), new BudgetOptions { Runs = 1 }),
            name: nameof(Each_case_of_a_theory_has_its_own_name));
        Assert.Equal(
            nameof(Each_case_of_a_theory_has_its_own_name) + (text is null ? "(2.5, null)" : "(1.5, \"a \"b\"\")"),
            BaselineFile.Read(_checkout.Stored).Baselines.Single().Name);
    }

    [Fact]
    public void What_CI_measured_is_accepted_elsewhere_and_then_passes()
    {
        Measurement measured = Checkout.Measure(Workload.Of(() => Work.Loop(100)));
        Assert.Contains(_checkout.Received, Assert.Throws<BaselineException>(() => _checkout.Check(measured, Checkout.Ci)).Message);

        using var laptop = new Checkout();
        using var downloads = new TemporaryDirectory();
        File.Copy(_checkout.Received, Path.Combine(downloads.Path, "Tests.baselines.received"));
        Assert.Single(BaselineFiles.Accept(laptop.Root, [downloads.Path]));
        Assert.Empty(laptop.Check(measured, Checkout.Ci).Notes);

        // Once the test passes, what it received earlier must not be accepted.
        File.Copy(laptop.Stored, _checkout.Stored);
        _checkout.Check(measured, Checkout.Ci);
        Assert.False(File.Exists(_checkout.Received));
    }

    /// <summary>Adds a little to much work, so that the instructions stay within the baseline. Returns the failure's message.</summary>
    private string Regress(Action change)
    {
        long Run()
        {
            if (_hasChanged)
                change();
            return Work.Loop(100_000);
        }

        _checkout.Check(Run);
        _hasChanged = true;
        return Assert.Throws<BudgetExceededException>(() => _checkout.Check(Run)).Message;
    }
}
