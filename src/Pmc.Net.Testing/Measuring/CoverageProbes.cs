using System.Collections.Concurrent;
using System.Diagnostics.CodeAnalysis;
using System.Reflection;
using System.Reflection.Metadata;
using System.Reflection.Metadata.Ecma335;
using System.Reflection.PortableExecutable;
using PmcNet.Testing.Explaining;

namespace PmcNet.Testing.Measuring;

/// <summary>
/// Finds out whether a coverage tool has put probes in the methods that an action runs. That a tool is loaded means nothing.
/// </summary>
[UnconditionalSuppressMessage("Trimming", "IL2026", Justification = "A method that ran was not trimmed, nor was what it calls.")]
internal sealed class CoverageProbes
{
    private const int LargestInlinee = 200, DeepestInlining = 4;

    private static readonly string[] Trackers =
        ["Coverlet.Core.Instrumentation.Tracker", "AltCover.Recorder", "Microsoft.CodeCoverage.Instrumentation"];

    // The runtime, and the tools themselves, which name their trackers too.
    private static readonly string[] NeverCovered =
    [
        "System.", "Microsoft.CodeCoverage.", "Microsoft.Testing.", "coverlet.", "AltCover.", "Pmc.Net,", "Pmc.Net.Testing,",
        "Pmc.Net.Profiling,",
    ];

    private static readonly ConcurrentDictionary<string, bool> NamesTracker = new();

    private readonly HashSet<MethodBase> _seen = [];
    private readonly SortedSet<string> _covered = new(StringComparer.Ordinal);

    private static bool HasProfiler => (Environment.GetEnvironmentVariable("CORECLR_ENABLE_PROFILING")
        ?? Environment.GetEnvironmentVariable("DOTNET_ENABLE_PROFILING")) == "1";

    /// <summary>Returns a note that names the assemblies with probes, or null.</summary>
    /// <param name="workload">The action.</param>
    /// <param name="scope">Where its work is.</param>
    /// <param name="referenced">The assemblies to suspect where it cannot be seen which methods run.</param>
    public static string? Find(Workload workload, CountScope scope, Assembly[] referenced)
    {
        Assembly[] loaded = Compilation.IsAheadOfTime ? [] : AppDomain.CurrentDomain.GetAssemblies();
        return Compilation.IsAheadOfTime || !(HasProfiler || Array.Exists(loaded, IsRewritten))
            ? null
            : new CoverageProbes().Inspect(
                ProfiledRun.Of(workload, Profiling.Recording.ExactEvent.Instructions, scope, callsDiffer: false, out _), loaded,
                    referenced);
    }

    private static bool CanBeCovered(Assembly assembly) =>
        !assembly.IsDynamic && !Array.Exists(NeverCovered, start => assembly.FullName!.StartsWith(start, StringComparison.Ordinal));

    private static unsafe bool IsRewritten(Assembly assembly) => CanBeCovered(assembly) && NamesTracker.GetOrAdd(assembly.FullName!, _ =>
    {
        if (!assembly.TryGetRawMetadata(out byte* start, out int length))
            return false;

        var metadata = new ReadOnlySpan<byte>(start, length);
        return metadata.IndexOf("\0Coverlet.Core.Instrumentation.Tracker\0"u8) >= 0 || metadata.IndexOf("\0AltCover.Recorder"u8) >= 0
            || metadata.IndexOf("\0Microsoft.CodeCoverage.Instrumentation"u8) >= 0;
    });

    /// <summary>A profiler replaces a method's IL in memory, and leaves the file as it was.</summary>
    [UnconditionalSuppressMessage("SingleFile", "IL3000", Justification = "An assembly without a file is not compared.")]
    private static bool IsReplaced(MethodBase method, byte[] code)
    {
        if (!HasProfiler || !File.Exists(method.Module.Assembly.Location))
            return false;

        using var file = new PEReader(File.OpenRead(method.Module.Assembly.Location));
        var handle = MetadataTokens.MethodDefinitionHandle(method.MetadataToken);
        return file.GetMetadataReader().GetMethodDefinition(handle).RelativeVirtualAddress is not 0 and var address
            && file.GetMethodBody(address).GetILReader().Length != code.Length;
    }

    private static MemberInfo? Resolve(Module module, int token, MethodBase? within)
    {
        try
        {
            return module.ResolveMember(
                token, within?.DeclaringType?.GetGenericArguments(), within is MethodInfo ? within.GetGenericArguments() : null);
        }
        catch (Exception e) when (e is ArgumentException or BadImageFormatException or IOException or TypeLoadException
            or MissingMemberException)
        {
            return null;
        }
    }

    [UnconditionalSuppressMessage("SingleFile", "IL3000", Justification = "An assembly without a file is found by its name.")]
    private string? Inspect(ProfiledRun? run, Assembly[] loaded, Assembly[] referenced)
    {
        if (run is null or { Methods.Count: 0 })
        {
            _covered.UnionWith(referenced.Where(IsRewritten).Select(BuildTraits.NameOf));
            if (_covered.Count == 0 && HasProfiler)
                return "A coverage tool or profiler is attached, and may add to the count. Run budgets without it.";
        }

        ILookup<string, Assembly> byName = loaded.Where(CanBeCovered).ToLookup(BuildTraits.NameOf);
        foreach (var body in run?.Methods ?? [])
        {
            foreach (Assembly assembly in body.Token == 0 ? [] : byName[Path.GetFileNameWithoutExtension(body.Module.Path)])
            {
                if (Resolve(assembly.ManifestModule, body.Token, null) is MethodBase method)
                    Inspect(method, depth: 0);
            }
        }

        return _covered.Count == 0 ? null
            : $"Coverage instrumentation ({string.Join(", ", _covered)}) adds to the count. Run budgets without collecting coverage.";
    }

    /// <summary>Looks at a method that ran, and at the small ones that it calls, which the JIT may have inlined.</summary>
    private void Inspect(MethodBase method, int depth)
    {
        const byte Call = 0x28, CallVirtual = 0x6F, New = 0x73, LoadStatic = 0x7E;
        const byte Field = 0x04, Method = 0x06, Reference = 0x0A, Instantiation = 0x2B;
        Assembly assembly = method.Module.Assembly;
        if (!CanBeCovered(assembly) || method.GetMethodBody()?.GetILAsByteArray() is not { } code
            || (depth > 0 && !MayBeInlined(method, code.Length)) || !_seen.Add(method))
        {
            return;
        }

        // An operand may look like a call. Its token then resolves to nothing, or to a method that need not have been looked at.
        bool hasProbe = IsReplaced(method, code);
        for (int at = 0; at + 4 < code.Length && !hasProbe; at++)
        {
            if (code[at] is not (Call or CallVirtual or New or LoadStatic)
                || code[at + 4] is not (Field or Method or Reference or Instantiation))
            {
                continue;
            }

            MemberInfo? member = Resolve(method.Module, BitConverter.ToInt32(code, at + 1), method);
            hasProbe = member?.DeclaringType?.Namespace is { } space
                && Array.Exists(Trackers, name => space.StartsWith(name, StringComparison.Ordinal));
            if (!hasProbe && member is MethodBase callee && depth < DeepestInlining)
                Inspect(callee, depth + 1);
        }

        if (hasProbe)
            _covered.Add(BuildTraits.NameOf(assembly));

        static bool MayBeInlined(MethodBase method, int length) =>
            !method.MethodImplementationFlags.HasFlag(MethodImplAttributes.NoInlining)
            && (length <= LargestInlinee || method.MethodImplementationFlags.HasFlag(MethodImplAttributes.AggressiveInlining));
    }
}
