using CsCheck;
using Microsoft.Diagnostics.Tracing;
using Microsoft.Diagnostics.Tracing.Parsers;
using Microsoft.Diagnostics.Tracing.Parsers.Clr;
using PmcNet.Profiling.Symbols;

namespace PmcNet.Profiling.Tests;

/// <summary>The readers that names come from.</summary>
public class SymbolTests
{
    // What the runtime writes for a short run of this test program.
    private static readonly Lazy<byte[]> Trace = new(() =>
    {
        using var folder = new TemporaryDirectory();
        ChildProcess.Run(
            "dotnet", [typeof(SymbolTests).Assembly.Location, "-list", "classes"], TraceRequest.Methods.EnvironmentFor(folder.Path));
        return File.ReadAllBytes(Directory.GetFiles(folder.Path).Single());
    });

    [Fact]
    public void A_real_trace_gives_the_same_methods_as_TraceEvent_finds()
    {
        List<(ulong, ulong, string, string)> theirs = [];
        using var source = new EventPipeEventSource(new MemoryStream(Trace.Value));
        void Add(MethodLoadUnloadVerboseTraceData method) => theirs.Add((
            method.MethodStartAddress,
            (ulong)method.MethodSize,
            method.IsJitHelper ? ProcessSymbols.Stub
                : CSharpNames.Method(method.MethodNamespace, method.MethodName, method.MethodSignature),
            method.IsJitted ? method.OptimizationTier.ToString() : "ReadyToRun"));
        source.Clr.MethodLoadVerbose += Add;
        new ClrRundownTraceEventParser(source).MethodDCStopVerbose += Add;
        source.Process();

        MethodList ours = MethodEvents.Parse(Trace.Value);

        Assert.Null(ours.Gap);
        Assert.True(theirs.Count > 1000);
        Assert.Equal(theirs.Order(), ours.Methods.Select(m => (m.Start, m.Length, m.Describe().Name, m.Version)).Order());
        Assert.Contains(ours.Methods, method => method.Describe().Module == "System.Private.CoreLib");
    }

    [Fact]
    public void A_trace_that_breaks_off_keeps_its_methods_and_says_so()
    {
        MethodList half = MethodEvents.Parse(Trace.Value.AsSpan(0, Trace.Value.Length / 2));

        Assert.Contains("breaks off", half.Gap);
        Assert.InRange(half.Methods.Count, 100, MethodEvents.Parse(Trace.Value).Methods.Count - 100);
        Assert.Contains("cannot read", MethodEvents.Parse([.. "Nettrace"u8, .. new byte[100]]).Gap);
    }

    [Fact]
    public void No_damage_to_a_trace_throws()
    {
        byte[] start = Trace.Value[..150_000];
        int undamaged = MethodEvents.Parse(start).Methods.Count, changed = 0;
        Gen.Select(Gen.OneOf(Gen.Int[0, 2000], Gen.Int[0, start.Length - 8]), Gen.Byte.Array[1, 8]).Seeded().Sample(
            (at, patch) =>
            {
                byte[] damaged = [.. start];
                patch.CopyTo(damaged, at);
                MethodList list = MethodEvents.Parse(damaged);
                Interlocked.Add(ref changed, list.Methods.Count == undamaged ? 0 : 1);
                return list.Gap is not null;
            },
            iter: 1000);
        Assert.True(undamaged > 0 && changed > 10, $"{undamaged} methods; {changed} patches changed their number");
    }

    [Fact]
    public void Code_is_not_called_a_stub_while_the_list_of_methods_is_incomplete()
    {
        Mapping[] code = [new(0x1000, 0x1000, 0, "/memfd:doublemapper (deleted)")];
        var symbols = new ProcessSymbols(0, code, new MethodList([new Symbol(0x1000, 16, null)], "It broke off."), []) { Label = "1" };

        Assert.Equal(("[managed code]", "It broke off."), (symbols.Find(0x1800).Describe().Name, symbols.ManagedNamesGap));
    }

    [Fact]
    public void A_pipe_or_a_device_in_place_of_a_file_is_not_read()
    {
        Assert.SkipUnless(OperatingSystem.IsLinux(), "Needs Linux.");
        using var folder = new TemporaryDirectory();
        string library = Path.Combine(folder.Path, "library.so"), pipe = library + ".dbg";
        File.Copy(Path.Combine(System.Runtime.InteropServices.RuntimeEnvironment.GetRuntimeDirectory(), "libSystem.Native.so"), library);
        Assert.Equal(0, ChildProcess.Run("mkfifo", [pipe]).ExitCode);
        File.CreateSymbolicLink(library + ".debug", "/dev/zero");

        Assert.NotNull(ElfFile.TryRead(library, ProcessRoot.Own));
        Assert.All([pipe, "/dev/zero", folder.Path], path =>
        {
            Assert.Null(ElfFile.TryRead(path, ProcessRoot.Own));
            Assert.Empty(MethodEvents.ReadFile(path)?.Methods ?? []);
        });
        Assert.Null(CodeBytes.FromFile(pipe, 0, 16));
    }

    [Fact]
    public void The_kernels_names_say_why_they_are_missing_and_are_read_anew()
    {
        Assert.SkipUnless(OperatingSystem.IsLinux(), "Needs Linux.");
        using var folder = new TemporaryDirectory();
        string path = Path.Combine(folder.Path, "kallsyms");

        Assert.Contains("cannot be read", new KernelSymbols(path).Gap);
        Assert.Contains("larger than 128 MiB", new KernelSymbols("/dev/zero").Gap);
        File.WriteAllText(path, "0000000000000000 T hidden\n");
        Assert.Contains("kptr_restrict", new KernelSymbols(path).Gap);
        File.WriteAllText(path, "ffffffffc0001000 t poll\t[virtio]\nffffffff81000000 T start\nffffffff81000800 D data\n");
        var symbols = new KernelSymbols(path);
        Assert.Equal(
            (null, "start", new FrameData("poll", "virtio", FrameKind.Kernel)),
            (symbols.Gap, symbols.Find(0xffffffff81000900).Describe().Name, symbols.Find(0xffffffffc0001004).Describe()));
    }
}
