using System.IO.Compression;
using System.Security.Cryptography;
using System.Text;
using System.Text.Json;
using System.Text.RegularExpressions;
using Microsoft.CodeAnalysis;
using Microsoft.CodeAnalysis.CSharp;
using PmcNet.Instrumentation;
using PmcNet.Interop;
using PmcNet.Scenarios;
using PmcNet.Tests.Counting;

namespace PmcNet.Tests.Instrumentation;

public class InstrumentedTests
{
    private static readonly string Text = string.Join('\n', Enumerable.Range(0, 300).Select(i =>
        $"class C{i}<T> {{ public static long F(long x) {{ for (int j = 0; j < {i}; j++) x = x * 31 + $\"{{j}}\".Length; return x; }} }}"));

    public InstrumentedTests() => Assert.SkipUnless(ThisMachine.CanInstrument, ThisMachine.NoInstrumentation);

    [Fact]
    public void Without_a_pmu_instructions_are_translated_and_cycles_are_not_guessed()
    {
        using var kernel = new StagedKernel { Refusal = _ => Errno.ENOENT };
        using var region =
            Pmc.StartCount("instr,cycles,task-clock,instr:k,branches:u", kernel.Options with { Backend = CountBackend.Auto });
        GroundTruth.RunInstructions(1000);
        CounterReading reading = region.StopCount();

        Assert.Equal(
            [
                (CounterStatus.Exact, CounterSource.Instrumented), (CounterStatus.Unavailable, CounterSource.Hardware),
                (CounterStatus.Perturbed, CounterSource.Kernel), (CounterStatus.Unavailable, CounterSource.Hardware),
                (CounterStatus.Exact, CounterSource.Instrumented),
            ],
            reading.Select(value => (value.Status, value.Source)));
        Assert.Equal(UnavailableCause.NoPmu, reading["cycles"].Cause);
        Assert.Single(reading.ToString().Split('\n'), line => line.Contains("ran instrumented, and so more slowly"));
    }

    [Theory]
    [InlineData(CountBackend.Auto, CounterSource.Hardware)]
    [InlineData(CountBackend.Hardware, CounterSource.Hardware)]
    [InlineData(CountBackend.Instrumented, CounterSource.Instrumented)]
    public void With_a_pmu_only_the_instrumented_backend_translates(CountBackend backend, CounterSource source)
    {
        using var kernel = StagedKernel.WithPmu();
        Assert.Equal(source, Pmc.StartCount("instr", kernel.Options with { Backend = backend }).StopCount()[0].Source);
    }

    [Fact]
    public void Times_are_perturbed_by_an_instrumented_region_inside_or_round_them_and_by_no_other()
    {
        static CounterStatus Time(Action work)
        {
            using var region = Pmc.StartCount("task-clock");
            work();
            return region.StopCount()[0].Status;
        }

        Assert.Equal(CounterStatus.Perturbed, Time(() => Instrumented.Count(() => 0, out _)));
        Assert.Equal(CounterStatus.Exact, Time(() => { }));
        using var outer = Pmc.StartCount("instr", Instrumented.Options);
        Assert.Equal(CounterStatus.Perturbed, Time(() => { }));
        outer.Pause();
        Assert.Equal(CounterStatus.Exact, Time(() => { }));
    }

    [Fact]
    public void Opening_an_inner_region_and_failing_to_are_not_the_outer_ones_work()
    {
        static long Outer(string inner) =>
            Instrumented.Count(() => Pmc.StartCount(inner, Instrumented.Options).StopCount().Count, out _)[0].Value;
        long warm = Enumerable.Range(0, 3).Min(_ => Outer("instr"));
        Assert.InRange(Enumerable.Range(0, 3).Min(i => Outer($"instructions/name=new{i}/")), warm - 20, warm + 20);
        Assert.InRange(warm, 1, 300);

        using var region = Pmc.StartCount("instr", Instrumented.Options);
        Assert.Throws<EventSyntaxException>(() => Pmc.StartCount("nonsense"));
        long before = region.Read()[0].Value;
        GroundTruth.RunInstructions(100_000_000);
        Assert.InRange(region.StopCount()[0].Value - before, 100_000_000, 110_000_000);
    }

    [Theory]
    [InlineData("Roslyn")]
    [InlineData("Regex")]
    [InlineData("JSON")]
    [InlineData("Brotli")]
    [InlineData("SHA-256")]
    public void Code_that_we_did_not_write_gives_the_same_output(string library)
    {
        byte[] inside = null;
        CounterValue count = Instrumented.Count(() => (inside = Run(library)).Length, out _)[0];
        Assert.InRange(count.Value, 10_000, long.MaxValue);
        Assert.NotEmpty(inside);
        Assert.Equal(Run(library), inside);
    }

    private static byte[] Run(string library)
    {
        using var output = new MemoryStream();
        switch (library)
        {
            case "Roslyn":
                var options =
                    new CSharpCompilationOptions(OutputKind.DynamicallyLinkedLibrary, concurrentBuild: false, deterministic: true);
                MetadataReference core = MetadataReference.CreateFromFile(typeof(object).Assembly.Location);
                Assert.True(
                    CSharpCompilation.Create("generated", [CSharpSyntaxTree.ParseText(Text)], [core], options).Emit(output).Success);
                break;
            case "Regex":
                return Encoding.UTF8.GetBytes(
                    new Regex(@"(?<name>C\d+)<(\w)>.*?< (\d+);", RegexOptions.Compiled).Replace(Text, "$2 ${name} $1"));
            case "JSON":
                string json = JsonSerializer.Serialize(Text.Split('\n').Select((line, i) => new Line(i, line, i / 7.0)));
                return JsonSerializer.SerializeToUtf8Bytes(JsonSerializer.Deserialize<Line[]>(json));
            case "Brotli":
                using (var brotli = new BrotliStream(output, CompressionLevel.SmallestSize, leaveOpen: true))
                    brotli.Write(Encoding.UTF8.GetBytes(Text));
                break;
            default:
                return SHA256.HashData(Encoding.UTF8.GetBytes(Text));
        }

        return output.ToArray();
    }

    private sealed record Line(int Number, string Text, double Weight);
}
