using System.Runtime;
using System.Runtime.CompilerServices;

namespace PmcNet.Testing.Measuring;

/// <summary>How this process compiles its code.</summary>
internal static class Compilation
{
    /// <summary>Whether this is a NativeAOT program.</summary>
    public static bool IsAheadOfTime { get; } = !HasJitCompiledThisMethod();

    /// <summary>Whether the runtime compiles methods more than once.</summary>
    public static bool IsTiered { get; } = !IsAheadOfTime && IsOn("TieredCompilation");

    /// <summary>Whether dynamic PGO is on, so that the last tier's code depends on what this process happened to sample.</summary>
    public static bool UsesProfiles { get; } = IsTiered && IsOn("TieredPGO");

    // RuntimeFeature cannot tell: PublishAot turns its switches off under the JIT too. This attribute rules out precompiled code.
    [MethodImpl(MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining)]
    private static bool HasJitCompiledThisMethod() => JitInfo.GetCompiledMethodCount() > 0;

    private static bool IsOn(string setting) =>
        (Environment.GetEnvironmentVariable("DOTNET_" + setting) ?? Environment.GetEnvironmentVariable("COMPlus_" + setting))
        is { Length: > 0 } text
            ? text != "0"
            : !AppContext.TryGetSwitch("System.Runtime." + setting, out bool enabled) || enabled;
}
