using PmcNet.Sampling;

namespace PmcNet.Profiling.Symbols;

/// <summary>A range of a process's executable memory.</summary>
internal sealed record Mapping(ulong Start, ulong Length, ulong FileOffset, string Path)
{
    public const string Vdso = "[vdso]", RuntimeCode = "/memfd:doublemapper";

    /// <summary>The build id that the file had, if that was recorded.</summary>
    public string? BuildId { get; init; }

    public ulong End => Start + Length;

    public bool IsOfFile => Path is ['/', not '/', ..] && !Path.StartsWith("/memfd:", StringComparison.Ordinal);

    /// <summary>It holds code that a .NET runtime generated, or precompiled methods.</summary>
    public bool IsManaged => Path.Contains(RuntimeCode, StringComparison.Ordinal) || Path.EndsWith(".dll", StringComparison.Ordinal);

    /// <summary>The mapping is the runtime's library, or memory for the code that it generates.</summary>
    public bool ShowsRuntime => Path.Contains("libcoreclr") || Path.Contains("memfd:doublemapper");

    /// <summary>The part from this address on.</summary>
    public Mapping From(ulong address) => this with { Start = address, Length = End - address, FileOffset = FileOffset + address - Start };

    public static Mapping Of(ProcessChange change) => new(change.Address, change.Length, change.FileOffset, change.Name);

    /// <summary>What a process has mapped now. Empty if it has ended or is another user's.</summary>
    public static List<Mapping> AllOf(int processId) =>
        [.. Tasks.Describe(processId).Where(change => change.Kind == ProcessChangeKind.Mapping).Select(Of)];
}
