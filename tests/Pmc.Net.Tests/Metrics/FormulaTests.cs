using CsCheck;
using PmcNet.Events;
using PmcNet.Tests.Events;

namespace PmcNet.Tests.Metrics;

public class FormulaTests
{
    private static readonly EventEncoder Skylake = DescribedMachine.Encoder("skylake-server");

    private static readonly Dictionary<string, double> Counts = new()
    {
        ["instructions"] = 3000,
        ["cycles"] = 1500,
        ["cycles:k"] = 300,
        ["page-faults"] = 6,
        ["cs"] = 0,
        ["duration_time"] = 2e9,
        ["cpu/event=0x3c,cmask=1/"] = 7,
        ["cas_count_read"] = 16384,
        ["branches"] = 200,
        ["branch-misses"] = 10,
    };

    [Theory]
    [InlineData("1 + 2 * 3 - 8 / 2 / 2", 5)]
    [InlineData("-(1 - 3) * .5e1 % 4 + 0x10", 18)]
    [InlineData("min(3, max(1, 2)) + d_ratio(1, 4)", 2.25)]
    [InlineData("(1 < 2) + (1 > 2) + (2 & 1) + (0 | 0) + (1 ^ 1) + !0", 3)]
    [InlineData("1 if 0 else 2 if cycles > 1 else 3", 2)]
    [InlineData("page-faults / instructions", 0.002)]
    [InlineData(@"page\-faults-cycles", -1494)]
    [InlineData("instructions-cycles:k", 2700)]
    [InlineData(@"cpu@event\=0x3c\,cmask\=1@ * cpu@event=0x3c,cmask=1@", 49)]
    [InlineData("cas_count_read / duration_time * source_count(cas_count_read)", 1.5)]
    [InlineData("ipc * branch_miss_rate", 10)]
    [InlineData("#num_cpus * #SMT_on + #core_wide + #num_packages", 18)]
    [InlineData("no.such_event if has_event(no.such_event) else has_event(mem-loads)", 1)]
    [InlineData("cycles / cs if cs > 0 else 9", 9)]
    [InlineData(@"strcmp_cpuid_str(GenuineIntel\-6\-55) - strcmp_cpuid_str(0x410fd493)", 1)]
    public void Formulas_are_worked_out(string formula, double expected) => Assert.Equal(expected, Evaluate(formula).Value, 1e-12);

    [Theory]
    [InlineData("cycles / (2 * cs)", "The divisor (2 * cs) is 0.")]
    [InlineData("d_ratio(cycles, cs)", "The divisor cs is 0.")]
    [InlineData("max(1, major-faults) * 0", "There is no count of 'major-faults'.")]
    [InlineData("cycles * 1e308", "too large")]
    [InlineData("cycles / dtlb_misses", "other CPUs")]
    [InlineData("#system_tsc_freq", "#system_tsc_freq")]
    public void A_missing_input_or_a_zero_divisor_leaves_no_value_and_says_why(string formula, string reason)
    {
        MetricValue value = Evaluate(formula);
        Assert.False(value.HasValue);
        Assert.Contains(reason, value.Reason);
        Assert.Contains(reason, Assert.Throws<PmcException>(() => value.Value).Message);
    }

    [Theory]
    [InlineData("ipx", 0, "ipc")]
    [InlineData("ipc, TopdownL7", 5, "TopdownL1")]
    [InlineData("ipc, x = dtlb_misses / cylces", 23, "cycles")]
    [InlineData("x = #num_cpu", 4, "#num_cpus")]
    [InlineData("x = mix(1, 2)", 4, "min")]
    [InlineData("x = (1 + 2", 10, null)]
    [InlineData("x = 1 2", 6, null)]
    [InlineData("x = y, y = x + 1", 11, null)]
    [InlineData("x = 1, X = 2", 7, null)]
    [InlineData("ipc,", 4, null)]
    public void Mistakes_are_pointed_at(string list, int position, string? nearest)
    {
        var error = Assert.Throws<EventSyntaxException>(() => Skylake.PlanMetrics(list));
        Assert.Equal((position, nearest), (error.Position, error.Suggestions.Count > 0 ? error.Suggestions[0] : null));
    }

    [Fact]
    public void Depth_and_length_are_limited()
    {
        const int Depth = FormulaParser.MaxDepth;
        Assert.Equal(1, Evaluate(new string('(', Depth) + "1" + new string(')', Depth)).Value);
        Assert.All(["(", "-", "max(1,", "1 if 1 else "], opening =>
            Assert.Contains("100 levels",
                Assert.Throws<EventSyntaxException>(() => Evaluate(string.Concat(Enumerable.Repeat(opening, 5000)))).Message));
        Assert.Contains("65536 characters", Assert.Throws<EventSyntaxException>(() => Evaluate(new string('1', 70_000))).Message);
        Assert.Equal(5000 * 1500, Evaluate(string.Join('+', Enumerable.Repeat("cycles", 5000))).Value);
        Assert.Contains("32 levels", Assert.Throws<EventSyntaxException>(() => Skylake.PlanMetrics(Doubling(1000))).Message);
        Assert.Equal(1500.0 * (1 << 30), Skylake.PlanMetrics(Doubling(30)).Evaluate(Count)[0].Value);

        static string Doubling(int levels) =>
            string.Concat(Enumerable.Range(0, levels).Select(i => $"m{i} = m{i + 1} + m{i + 1}, ")) + $"m{levels} = cycles";
    }

    [Fact]
    public void A_printed_expression_parses_to_its_value()
    {
        Gen<(string Text, double Value)> leaves = Gen.OneOf(
            Gen.Int[1, 9].Select(n => ($"{n}", (double)n)), Gen.Const(("page-faults", 6.0)));
        var expressions = Gen.Recursive<(string Text, double Value)>((depth, inner) => depth > 3 ? leaves : Gen.OneOf(
            leaves,
            Gen.Select(inner, inner, leaves, (a, b, c) =>
                ($"({a.Text}-{b.Text}/{c.Text}-{c.Text})", a.Value - (b.Value / c.Value) - c.Value)),
            Gen.Select(inner, inner, inner, (a, b, c) => ($"({a.Text} + {b.Text} * -{c.Text})", a.Value + (b.Value * -c.Value))),
            Gen.Select(inner, inner, (a, b) => ($"({a.Text} if {a.Text} > {b.Text} else {b.Text})", Math.Max(a.Value, b.Value)))));
        expressions.Seeded().Sample(iter: 500, threads: 1, assert: e => Assert.Equal(e.Value, Evaluate(e.Text).Value));
    }

    [Fact]
    public void Any_text_gives_metrics_or_a_syntax_error()
    {
        Gen<string> piece = Gen.OneOfConst(
            "(", ")", ",", "=", "/", "-", "%", "@", "\\", "#", ":", " ", ".", "0", "1e", "1e999", "0x", " if ", " else ", "max(",
                "has_event(", "source_count(",
            "strcmp_cpuid_str(", "cycles", "cs", "ipc", "x", "tma_retiring", "cpu", "#slots", "é");
        Gen.OneOf(Gen.String, piece.Array[1, 6].Select(pieces => "x=" + string.Concat(pieces)))
            .Seeded().Sample(iter: 5000, threads: 1, assert: text =>
        {
            try
            {
                Assert.All(Skylake.PlanMetrics(text).Evaluate(_ => 2), value =>
                    Assert.True(!value.HasValue || double.IsFinite(value.Value)));
            }
            catch (EventSyntaxException e)
            {
                Assert.InRange(e.Position, 0, text.Length);
            }
        });
    }

    private static double? Count(string name) => Counts.TryGetValue(name, out double count) ? count : null;

    private static MetricValue Evaluate(string formula) => Assert.Single(Skylake.PlanMetrics("x = " + formula).Evaluate(Count));
}
