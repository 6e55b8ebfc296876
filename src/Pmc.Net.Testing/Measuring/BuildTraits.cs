using System.Diagnostics;
using System.Diagnostics.CodeAnalysis;
using System.Reflection;

namespace PmcNet.Testing.Measuring;

/// <summary>The build and run settings that make code cost more than it will in production.</summary>
/// <param name="Debug">A note that names the unoptimised assemblies, or null.</param>
/// <param name="Coverage">A note on the probes that a coverage tool has put in the measured code, or null.</param>
internal sealed record BuildTraits(string? Debug, string? Coverage)
{
    public IEnumerable<string> Notes => new[] { Debug, Coverage }.OfType<string>();

    /// <summary>Inspects the action's assembly and the loaded assemblies that it references.</summary>
    public static BuildTraits Of(Workload workload, CountScope scope)
    {
        Assembly assembly = workload.Method.Module.Assembly;
        HashSet<string?> referenced = [.. ReferencesOf(assembly).Select(name => name.Name)];
        bool IsUsers(Assembly loaded) =>
            NameOf(loaded) is var name && referenced.Contains(name) && !name.StartsWith("System.", StringComparison.Ordinal)
            && loaded != typeof(Budget).Assembly && loaded != typeof(Pmc).Assembly;
        Assembly[] users = [assembly, .. AppDomain.CurrentDomain.GetAssemblies().Where(IsUsers)];

        string unoptimised = string.Join(
            ", ", users.Where(user => user.GetCustomAttribute<DebuggableAttribute>()?.IsJITOptimizerDisabled == true).Select(NameOf));
        return new BuildTraits(
            unoptimised.Length > 0
                ? $"This is a Debug build ({unoptimised}), which costs more than a Release build. Test with -c Release."
                : null,
            CoverageProbes.Find(workload, scope, users));
    }

    public static string NameOf(Assembly assembly) => assembly.FullName!.Split(',')[0];

    // NativeAOT keeps no list of references.
    [UnconditionalSuppressMessage("Trimming", "IL2026", Justification = "A reference that was trimmed away has no code that could run.")]
    private static AssemblyName[] ReferencesOf(Assembly assembly) => Compilation.IsAheadOfTime ? [] : assembly.GetReferencedAssemblies();
}
