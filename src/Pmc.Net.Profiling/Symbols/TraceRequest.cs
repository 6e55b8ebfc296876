using static System.FormattableString;

namespace PmcNet.Profiling.Symbols;

/// <summary>What a .NET runtime is asked to report.</summary>
/// <param name="Keywords">The groups of its events.</param>
/// <param name="WantsRundown">Whether it lists all its methods at the end.</param>
internal sealed record TraceRequest(long Keywords, bool WantsRundown)
{
    public const long Collections = 0x1, Loader = 0x8, Jit = 0x10, AllocationSampling = 0x800_0000_0000;

    private const int CriticalLevel = 1, VerboseLevel = 5;

    /// <summary>Methods as they are compiled, since they may be freed again, and then all that exist.</summary>
    public static TraceRequest Methods { get; } = new(Loader | Jit, WantsRundown: true);

    /// <summary>Only the rundown, so that the process does no more work than otherwise until then.</summary>
    public static TraceRequest Rundown { get; } = Methods with { Level = CriticalLevel };

    public int Level { get; private init; } = VerboseLevel;

    /// <summary>Also gets each event, once the trace has ended.</summary>
    public TraceEventHandler? Observer { get; init; }

    /// <summary>The variables that make a .NET program, and its children, write the events to a folder, one file each.</summary>
    public Dictionary<string, string?> EnvironmentFor(string folder) => new()
    {
        ["DOTNET_EnableEventPipe"] = "1",
        ["DOTNET_EventPipeOutputStreaming"] = "1",
        ["DOTNET_EventPipeRundown"] = WantsRundown ? "1" : "0",
        ["DOTNET_EventPipeOutputPath"] = Path.Combine(folder, "{pid}"),
        ["DOTNET_EventPipeConfig"] = Invariant($"{MethodEvents.RuntimeProvider}:0x{Keywords:x}:{Level}"),
    };
}
