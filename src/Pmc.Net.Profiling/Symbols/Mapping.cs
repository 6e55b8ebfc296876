using PmcNet.Sampling;

namespace PmcNet.Profiling.Symbols;

/// <summary>A range of a process's executable memory.</summary>
internal sealed record Mapping(ulong Start, ulong Length, ulong FileOffset, string Path)
{
    /// <summary>The mapping is the runtime's library, or memory for the code that it generates.</summary>
    public bool ShowsRuntime => Path.Contains("libcoreclr") || Path.Contains("memfd:doublemapper");

    public static Mapping Of(ProcessChange change) => new(change.Address, change.Length, change.FileOffset, change.Name);

    /// <summary>What a process has mapped now. Empty if it has ended or is another user's.</summary>
    public static List<Mapping> AllOf(int processId) =>
        [.. Tasks.Describe(processId).Where(change => change.Kind == ProcessChangeKind.Mapping).Select(Of)];
}
