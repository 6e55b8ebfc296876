using System.Numerics;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;
using System.Runtime.Intrinsics.Arm;
using System.Runtime.Intrinsics.X86;
using PmcNet.Testing.Explaining;
using PmcNet.Testing.Measuring;

namespace PmcNet.Testing.Baselines;

/// <summary>One recorded cost.</summary>
/// <param name="Name">The test's name.</param>
/// <param name="Key">The conditions that the count depends on: see <see cref="KeyOf"/>.</param>
/// <param name="Count">The number of instructions.</param>
/// <param name="Costs">Where they went, to explain a later difference.</param>
internal sealed record Baseline(string Name, string Key, long Count, CostSummary Costs)
{
    /// <summary>The comment lines that were written above or inside this entry.</summary>
    public IReadOnlyList<string> Comments { get; init; } = [];

    /// <summary>
    /// Architecture, instruction-set level, runtime, build, compilation mode and source. Stored keys depend on each word staying as it is.
    /// </summary>
    public static string KeyOf(Measurement measured) => string.Join(
        ' ',
        RuntimeInformation.ProcessArchitecture.ToString().ToLowerInvariant(),
        InstructionSetLevel(),
        FormattableString.Invariant($"net{Environment.Version.Major}.{Environment.Version.Minor}"),
        measured.Build.Debug is null ? "release" : "debug",
        Compilation.IsAheadOfTime ? "aot" : Compilation.UsesProfiles ? "tiered-pgo" : Compilation.IsTiered ? "tiered" : "untiered",
        measured.Result.Source.ToString().ToLowerInvariant());

    private static string InstructionSetLevel()
    {
        string level = Avx512F.IsSupported ? "avx512" : Avx2.IsSupported ? "avx2" : Sse42.IsSupported ? "sse4.2"
            : Rdm.IsSupported ? "armv8.1" : AdvSimd.IsSupported ? "armv8.0" : "scalar";

        // On some CPUs with AVX-512 the runtime avoids 512-bit vectors, which changes the framework's loops.
        return level + (Avx512F.IsSupported && !Vector512.IsHardwareAccelerated ? "-256" : "") + (Vector<byte>.Count == 64 ? "-wide" : "");
    }
}
