using System.Globalization;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using PmcNet.Instrumentation;
using PmcNet.Interop;
using PmcNet.Perf;

namespace PmcNet.Testing.Baselines;

/// <summary>What can move a count between two machines that have the same key.</summary>
internal static unsafe class Conditions
{
    private static readonly int[] CopySizes = [200, 3000, 16 << 10, 8 << 20];

    private static readonly (string Fact, string Name)[] Names =
    [
        (Fact.Copy, "the C library's copy routines"), (Fact.CLibrary, "the C library"), (Fact.Runtime, "the runtime"),
        (Fact.Processors, "the number of processors"),
    ];

    public static IReadOnlyDictionary<string, string> OfThisProcess => field ??= Read();

    /// <summary>The conditions that both entries have, and that differ.</summary>
    public static (string Fact, string Text)[] Between(Baseline before, Baseline now) =>
    [
        .. from each in Names
           let then = before.Texts.GetValueOrDefault(each.Fact)
           let here = now.Texts.GetValueOrDefault(each.Fact)
           where then is not null && here is not null && then != here
           select (each.Fact, $"{each.Name} ({each.Fact} was {then}, and is {here})"),
    ];

    private static Dictionary<string, string> Read()
    {
        Dictionary<string, string> facts = new()
        {
            [Fact.Runtime] = RuntimeInformation.FrameworkDescription.Split(' ')[^1],
            [Fact.Processors] = Environment.ProcessorCount.ToString(CultureInfo.InvariantCulture),
        };
        if (!Platform.IsSupported)
            return facts;

        var version = (delegate* unmanaged<nint>)Libc.Export("gnu_get_libc_version");
        facts[Fact.CLibrary] = version == null ? "other" : "glibc " + Marshal.PtrToStringUTF8(version());
        if (InstrumentedThread.FindObstacle() is null)
            facts[Fact.Copy] = DescribeCopying();
        return facts;
    }

    /// <summary>The routines have no names in a stripped library, and also have thresholds. So they are known by what they cost.</summary>
    private static string DescribeCopying()
    {
        const int Page = 4096;
        using CounterGroup group = CounterGroup.Open("instructions", new CountOptions { Backend = CountBackend.Instrumented });
        var from = (nint)NativeMemory.AlignedAlloc((nuint)(2 * CopySizes[^1] + 2 * Page), Page);
        try
        {
            nint to = from + CopySizes[^1] + Page / 2;
            string CostsOf(string name, nint source) => string.Join('/', CopySizes.Select(size =>
                (Least(group, Libc.Export(name), to, source, size) - Least(group, Libc.Export(name), to, source, 0))
                    .ToString(CultureInfo.InvariantCulture)));
            return $"memmove {CostsOf("memmove", from)} memset {CostsOf("memset", 0)}";
        }
        finally
        {
            NativeMemory.AlignedFree((void*)from);
        }
    }

    /// <summary>A collection on another thread can lengthen a call.</summary>
    [MethodImpl(CalibratedPath.Fixed)]
    private static long Least(CounterGroup group, nint routine, nint to, nint source, int size)
    {
        var values = new CounterValue[1];
        long least = long.MaxValue;
        for (int attempt = 0; attempt < 4; attempt++)
        {
            group.Start();
            ((delegate* unmanaged[SuppressGCTransition]<nint, nint, nint, nint>)routine)(to, source, size);
            group.Stop(values);
            least = Math.Min(least, values[0].HasValue ? values[0].Value : 0);
        }

        return least;
    }
}
