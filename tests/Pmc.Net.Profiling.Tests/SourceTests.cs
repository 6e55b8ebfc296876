using System.Reflection;
using System.Security.Cryptography;
using System.Text;
using System.Text.RegularExpressions;
using CsCheck;
using Microsoft.CodeAnalysis;
using Microsoft.CodeAnalysis.CSharp;
using Microsoft.CodeAnalysis.Emit;
using Microsoft.CodeAnalysis.Text;
using PmcNet.Profiling.Formats;
using PmcNet.Profiling.Symbols;

namespace PmcNet.Profiling.Tests;

/// <summary>Files and lines, of a library that each test compiles.</summary>
public sealed class SourceTests : IDisposable
{
    private const string Code = """
        using System.Runtime.CompilerServices;
        public static class Library
        {
            [MethodImpl(MethodImplOptions.NoInlining | MethodImplOptions.AggressiveOptimization)]
            public static long Run(long steps)
            {
                long sum = Leaf(steps);
                for (long i = 0; i < steps; i++)
                    sum = sum * 6364136223846793005 + i; // <hot>
                return sum + Leaf(3 * steps);
            }

            [MethodImpl(MethodImplOptions.NoInlining | MethodImplOptions.AggressiveOptimization)]
            static long Leaf(long steps) => steps == 0 ? 1 : 3 * Leaf(steps - 1) + 1;
        }
        """;

    private readonly TemporaryDirectory _folder = new();

    private string Source => Path.Combine(_folder.Path, "Library.cs");

    private string Pdb => Path.Combine(_folder.Path, "Library.pdb");

    public void Dispose() => _folder.Dispose();

    [Theory]
    [InlineData(DebugInformationFormat.PortablePdb)]
    [InlineData(DebugInformationFormat.Embedded)]
    public void Each_line_has_its_cost_with_and_without_the_machine_code(DebugInformationFormat format)
    {
        Profile profile = Run(Compile(format));
        MethodCost run = profile.Named("Library.Run");
        Assert.Equal((Source, 7, 1, 402), (run.File, run.Line, run.Calls, profile.Named("Library.Leaf").Calls));

        string listing = TextReport.Capture(writer => profile.WriteSource(writer, "Library.Run"));
        long[] inCalls = [.. Regex.Matches(listing, @"% +\d+ +([\d,]+) +(7|10) ").Select(row => Number(row.Groups[1].Value))];
        Assert.Equal(profile.Named("Library.Leaf").Total, inCalls.Sum(), tolerance: 10.0);
        Assert.Equal(3, inCalls[1] / (double)inCalls[0], tolerance: 0.1);
        Assert.Matches(@"% +\d0\d +9 +sum = sum \* 6364136223846793005 \+ i; // <hot>", listing);
        Assert.DoesNotContain("imul", listing);
        Assert.Matches(
            @"; line 9: sum = sum \*.*\n(.* 100 .*\n)*.* 100 +[0-9a-f]+:  imul",
            TextReport.Capture(writer => profile.WriteDisassembly(writer, "Library.Run")));

        File.WriteAllText(Source, "// a new first line\n" + Code);
        listing = TextReport.Capture(writer => profile.WriteSource(writer, "Library.Run"));
        Assert.Contains("has changed since the build", listing);
        Assert.DoesNotContain("sum", listing);
    }

    [Fact]
    public void A_pdb_that_is_missing_stale_or_damaged_gives_no_lines()
    {
        Compile(DebugInformationFormat.PortablePdb, "// another build\n");
        byte[] stale = File.ReadAllBytes(Pdb);
        string assembly = Compile(DebugInformationFormat.PortablePdb);
        byte[] damaged = File.ReadAllBytes(Pdb);
        damaged[^20] ^= 1;
        foreach (var (bytes, problem) in new[] { (stale, "from another build"), (damaged, "is damaged"), (null, null) })
        {
            File.Delete(Pdb);
            if (bytes is not null)
                File.WriteAllBytes(Pdb, bytes);
            Profile profile = Run(assembly);

            Assert.Null(profile.Named("Library.Run").File);
            Assert.Equal(
                problem is null ? 0 : 1, profile.Notes.Count(note => note.Contains("Library.dll") && note.Contains(problem ?? "")));
            Assert.Contains("need a portable PDB", TextReport.Capture(writer => profile.WriteSource(writer, "Library.Run")));
        }
    }

    [Fact]
    public void Callgrind_annotate_finds_the_same_costs_calls_and_lines()
    {
        Assert.SkipUnless(File.Exists("/usr/bin/callgrind_annotate"), "Needs valgrind.");
        Profile profile = Run(Compile(DebugInformationFormat.PortablePdb));
        string file = _folder.Write("callgrind.out", TextReport.Capture(profile.WriteCallgrind) + "\n");
        string Annotate(string inclusive)
        {
            ChildResult result = ChildProcess.Run("/usr/bin/callgrind_annotate", ["--threshold=100", $"--inclusive={inclusive}", file]);
            Assert.Equal((0, ""), (result.ExitCode, result.Error));
            return result.Output;
        }

        (string self, string total) = (Annotate("no"), Annotate("yes"));
        long CostIn(string output, string row) =>
            Number(Regex.Match(output, $@"\n *([\d,]+) \(.*\)  \S*{Regex.Escape(row)}").Groups[1].Value);
        Assert.Equal(profile.Total, CostIn(self, "PROGRAM TOTALS"));
        foreach (MethodCost method in new[] { profile.Named("Library.Run"), profile.Named("Library.Leaf") })
            Assert.Equal((method.Self, method.Total), (CostIn(self, ":" + method.Name), CostIn(total, ":" + method.Name)));
        Assert.Matches(@"\d0\d \(.*\) +sum = sum \*", self);
        Assert.Matches(@"=> \S+:Library\.Leaf\(long\) \(400x\)", self);
    }

    [Fact]
    public void Our_sha256_is_the_frameworks() =>
        Gen.Byte.Array[0, 300].Seeded().Sample(bytes => Sha256.Of(bytes).AsSpan().SequenceEqual(SHA256.HashData(bytes)), iter: 1000);

    private static long Number(string text) => long.Parse(text.Replace(",", ""), System.Globalization.CultureInfo.InvariantCulture);

    private static Profile Run(string assembly)
    {
        Work.RequireInstrumentation();
        var run = Assembly.LoadFile(assembly).GetType("Library").GetMethod("Run").CreateDelegate<Func<long, long>>();
        run(1);
        using ProfileSession session = Profiler.StartExact();
        run(100);
        return session.Stop();
    }

    private string Compile(DebugInformationFormat format, string ending = "")
    {
        byte[] bytes = Encoding.UTF8.GetBytes(Code + ending);
        File.WriteAllBytes(Source, bytes);
        var text = Microsoft.CodeAnalysis.Text.SourceText.From(bytes, bytes.Length, Encoding.UTF8, SourceHashAlgorithm.Sha256);
        var compilation = CSharpCompilation.Create(
            "Library", [CSharpSyntaxTree.ParseText(text, path: Source)],
            [MetadataReference.CreateFromFile(typeof(object).Assembly.Location)],
            new CSharpCompilationOptions(OutputKind.DynamicallyLinkedLibrary, optimizationLevel: OptimizationLevel.Release));

        string path = Path.Combine(_folder.Path, "Library.dll");
        using FileStream image = File.Create(path), pdb = format == DebugInformationFormat.Embedded ? null : File.Create(Pdb);
        Assert.True(compilation.Emit(image, pdb, options: new EmitOptions(debugInformationFormat: format, pdbFilePath: Pdb)).Success);
        return path;
    }
}
