using System.Collections.Concurrent;
using System.Diagnostics;
using System.Diagnostics.CodeAnalysis;
using System.Reflection;
using System.Reflection.Metadata;

namespace PmcNet.Testing.Measuring;

/// <summary>The build and run settings that make code cost more than it will in production.</summary>
/// <param name="Debug">A note that names the unoptimised assemblies, or null.</param>
/// <param name="Coverage">A note on the coverage tool or profiler that adds code of its own, or null.</param>
internal sealed record BuildTraits(string? Debug, string? Coverage)
{
    private static readonly ConcurrentDictionary<string, bool> IsInstrumented = new();

    public IEnumerable<string> Notes => new[] { Debug, Coverage }.OfType<string>();

    /// <summary>Inspects an assembly and the loaded assemblies that it references.</summary>
    public static BuildTraits Of(Assembly assembly)
    {
        HashSet<string?> referenced = [.. ReferencesOf(assembly).Select(name => name.Name)];
        bool IsUsers(Assembly loaded) =>
            NameOf(loaded) is var name && referenced.Contains(name) && !name.StartsWith("System.", StringComparison.Ordinal)
            && loaded != typeof(Budget).Assembly && loaded != typeof(Pmc).Assembly;
        Assembly[] users = [assembly, .. AppDomain.CurrentDomain.GetAssemblies().Where(IsUsers)];

        string unoptimised = string.Join(
            ", ", users.Where(user => user.GetCustomAttribute<DebuggableAttribute>()?.IsJITOptimizerDisabled == true).Select(NameOf));
        string covered =
            string.Join(", ", users.Where(user => IsInstrumented.GetOrAdd(user.FullName!, _ => HasCoverageTracker(user))).Select(NameOf));
        bool profiled = !Compilation.IsAheadOfTime && (Environment.GetEnvironmentVariable("CORECLR_ENABLE_PROFILING")
            ?? Environment.GetEnvironmentVariable("DOTNET_ENABLE_PROFILING")) == "1";
        return new BuildTraits(
            unoptimised.Length > 0
                ? $"This is a Debug build ({unoptimised}), which costs more than a Release build. Test with -c Release."
                : null,
            covered.Length > 0 ? $"Coverage instrumentation ({covered}) adds to the count. Run budgets without collecting coverage."
            : profiled ? "A coverage tool or profiler is attached, and may add to the count. Run budgets without it."
            : null);
    }

    // NativeAOT keeps no list of references.
    [UnconditionalSuppressMessage("Trimming", "IL2026", Justification = "A reference that was trimmed away has no code that could run.")]
    private static AssemblyName[] ReferencesOf(Assembly assembly) => Compilation.IsAheadOfTime ? [] : assembly.GetReferencedAssemblies();

    private static string NameOf(Assembly assembly) => assembly.FullName!.Split(',')[0];

    private static unsafe bool HasCoverageTracker(Assembly assembly)
    {
        if (!assembly.TryGetRawMetadata(out byte* start, out int length))
            return false;

        var metadata = new ReadOnlySpan<byte>(start, length);
        return metadata.IndexOf("\0Coverlet.Core.Instrumentation.Tracker\0"u8) >= 0 || metadata.IndexOf("\0AltCover.Recorder"u8) >= 0
            || metadata.IndexOf("\0Microsoft.CodeCoverage.Instrumentation"u8) >= 0;
    }
}
