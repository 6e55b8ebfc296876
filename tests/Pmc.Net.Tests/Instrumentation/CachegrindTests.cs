using System.Globalization;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using PmcNet.Interop;

namespace PmcNet.Tests.Instrumentation;

/// <summary>The simulated accesses and misses of the routines in <c>routines.c</c>, against Cachegrind and against arithmetic.</summary>
public unsafe class CachegrindTests
{
    private const string Events = "L1-dcache-loads,L1-dcache-stores,L1-dcache-load-misses,L1-dcache-store-misses";

    // A routine may save registers, and evict the lines of its caller.
    private const int OfCalling = 12;

    // The loads, the stores, and the misses of each, where they are known.
    private static readonly Dictionary<string, long[]> Routines = new()
    {
        ["read_once"] = [1 << 17, 0, 1 << 14, 0],
        ["write_backwards"] = [0, 1 << 17, 0, 1 << 14],
        ["reread_what_fits"] = [307_200, 0, 384, 0],
        ["nine_lines_in_a_set"] = [18_000, 0, 18_000, 0],
        ["by_columns"] = [1 << 18, 0, 1 << 18, 0],
        ["repeated_copy"] = [300_000, 300_000, 4688, 4688],
        ["transpose"] = null,
        ["histogram"] = null,
        ["search"] = null,
        ["straddle"] = null,
        ["recursion"] = null,
    };

    [Fact]
    public void Accesses_and_misses_agree_within_a_hundredth()
    {
        Assert.SkipUnless(ThisMachine.CanInstrument, ThisMachine.NoInstrumentation);
        Assert.SkipUnless(File.Exists("/usr/bin/clang") && File.Exists("/usr/bin/valgrind"), "clang or valgrind is not installed.");
        using var folder = new TemporaryDirectory();
        ChildResult built = ChildProcess.Run("sh", ["-ec", """
            cd "$1"; clang -O1 -fPIC -c "$2" -o routines.o; clang routines.o -o program; clang -shared routines.o -o routines.so
            valgrind -q --tool=cachegrind --cache-sim=yes --I1=32768,8,64 --D1=32768,8,64 --LL=8388608,16,64 \
                --cachegrind-out-file=out ./program
            """, "-", folder.Path, Repository.PathOf("tests/Pmc.Net.Tests/Instrumentation/routines.c")]);
        Assert.True(built.ExitCode == 0, built.ToString());

        nint library = NativeLibrary.Load(Path.Combine(folder.Path, "routines.so"));
        using var memory = MappingHandle.Anonymous(8 << 20, Libc.PROT_READ | Libc.PROT_WRITE);
        var machine = SimulationOptions.Parse("llc=8M/16,cold");
        using var group = CounterGroup.Open(Events, new CountOptions { Backend = CountBackend.Simulated, Simulation = machine });
        long[] Of(string routine) => Count(group, NativeLibrary.GetExport(library, routine), memory.Address);
        Assert.All(Routines, routine =>
        {
            long[] ours = [.. Of(routine.Key).Zip(Of("nothing"), (whole, calling) => whole - calling)];
            long[] theirs = ReadCachegrind(Path.Combine(folder.Path, "out"), routine.Key);
            Assert.InRange(theirs[2] + theirs[3], 300, long.MaxValue);
            for (int i = 0; i < ours.Length; i++)
            {
                Assert.Equal(theirs[i], ours[i], tolerance: Math.Max(theirs[i] / 100.0, OfCalling));
                if (routine.Value is { } known)
                    Assert.InRange(ours[i], known[i], known[i] + OfCalling);
            }
        });
    }

    /// <summary>A collection elsewhere could lengthen a call.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static long[] Count(CounterGroup group, nint routine, byte* memory)
    {
        var values = new CounterValue[3][];
        for (int call = 0; call < values.Length; call++)
        {
            Span<CounterValue> each = values[call] = new CounterValue[group.Count];
            group.Start();
            ((delegate* unmanaged[SuppressGCTransition]<byte*, long>)routine)(memory);
            group.Stop(each);
        }

        return Array.ConvertAll(values.MinBy(call => call[0].Value), value => value.Value);
    }

    private static long[] ReadCachegrind(string path, string routine)
    {
        string[] lines = File.ReadAllLines(path);
        string[] columns = lines.First(line => line.StartsWith("events:", StringComparison.Ordinal)).Split(' ');
        (long[] sums, bool isInside) = (new long[columns.Length], false);
        foreach (string line in lines)
        {
            isInside =
                line.StartsWith("fn=", StringComparison.Ordinal) ? line == $"fn={routine}" || line == $"fn={routine}_inner" : isInside;
            if (isInside && char.IsAsciiDigit(line[0]))
                sums = [.. sums.Zip(line.Split(' '), (sum, count) => sum + long.Parse(count, CultureInfo.InvariantCulture))];
        }

        return [.. "Dr Dw D1mr D1mw".Split(' ').Select(name => sums[Array.IndexOf(columns, name)])];
    }
}
