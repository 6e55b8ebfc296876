using PmcNet.Interop;
using static System.FormattableString;

namespace PmcNet.Profiling.Symbols;

/// <summary>What is known of a process's managed methods.</summary>
/// <param name="Methods">The newest last.</param>
/// <param name="Gap">Why some or all are missing, as sentences about the process. Null if the list is complete.</param>
internal sealed record MethodList(IReadOnlyList<Symbol> Methods, string? Gap)
{
    public const string Exited = "It exited before it could be asked for them. Profile it by its id, or as a launched command.";
}

/// <summary>Collects methods from the runtime's events.</summary>
internal sealed class MethodEvents
{
    public const string RuntimeProvider = "Microsoft-Windows-DotNETRuntime";
    public const int MaxTraceBytes = 512 << 20;

    public static readonly string TooLarge = Invariant($"Its list of methods is larger than the limit of {MaxTraceBytes >> 20} MiB.");

    private const string RundownProvider = RuntimeProvider + "Rundown";
    private const string BrokeOff = "Its list of methods breaks off, as happens when a process is killed. Stop the profile first.";
    private const int MethodLoad = 143, ModuleLoad = 152, MethodRundown = 144, ModuleRundown = 154, RundownComplete = 146;
    private const uint JittedFlag = 0x8, HelperFlag = 0x10, TierMask = 7;
    private const int TierShift = 7;

    private static readonly string[] Tiers =
    [
        "Unknown", "MinOptJitted", "Optimized", "QuickJitted", "OptimizedTier1", "OptimizedTier1OSR", "QuickJittedInstrumented",
        "OptimizedTier1Instrumented",
    ];

    private readonly List<(long Time, Symbol Method)> _methods = [];
    private readonly Dictionary<ulong, string> _modules = [];
    private bool _isComplete;

    /// <summary>Never throws for a damaged trace: the list has the methods before the damage, and says that it is incomplete.</summary>
    public static MethodList Parse(ReadOnlySpan<byte> trace)
    {
        var events = new MethodEvents();
        string gap = BrokeOff;
        try
        {
            NetTrace.Read(trace, events.Add);
        }
        catch (EndOfStreamException)
        {
            // The default explanation applies.
        }
        catch (InvalidDataException)
        {
            gap = "Its runtime's events are damaged, or in a format that this release cannot read. Update Pmc.Net.";
        }

        return new MethodList([.. events._methods.OrderBy(each => each.Time).Select(each => each.Method)], events._isComplete ? null : gap);
    }

    /// <summary>Reads the trace that a launched process wrote. Null if it wrote none.</summary>
    public static MethodList? ReadFile(string path)
    {
        try
        {
            using FileStream? file = CodeBytes.OpenRegularFile(path);
            return file is null ? null : BoundedFile.ReadBytes(file, MaxTraceBytes) is { } trace ? Parse(trace) : new([], TooLarge);
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            return new MethodList([], $"Its list of methods cannot be read: {e.Message}");
        }
    }

    private void Add(string provider, int eventId, long time, TraceCursor payload)
    {
        switch (eventId, provider)
        {
            case (MethodLoad, RuntimeProvider) or (MethodRundown, RundownProvider):
                _methods.Add((time, ReadMethod(payload)));
                break;
            case (ModuleLoad, RuntimeProvider) or (ModuleRundown, RundownProvider):
                ulong module = payload.Read<ulong>();
                payload.Take(sizeof(ulong) + 2 * sizeof(uint)); // The assembly, the flags and a reserved field.
                _modules[module] = Path.GetFileNameWithoutExtension(payload.ReadString());
                break;
            case (RundownComplete, RundownProvider):
                _isComplete = true;
                break;
        }
    }

    private Symbol ReadMethod(TraceCursor payload)
    {
        payload.Take(sizeof(ulong)); // The method's id.
        (ulong module, ulong start, uint size) = (payload.Read<ulong>(), payload.Read<ulong>(), payload.Read<uint>());
        payload.Take(sizeof(uint)); // Its metadata token.
        uint flags = payload.Read<uint>();
        (string type, string name, string signature) = (payload.ReadString(), payload.ReadString(), payload.ReadString());
        return new Symbol(
            start,
            size,
            () => (flags & HelperFlag) != 0 ? new FrameData(ProcessSymbols.Stub, "", FrameKind.Stub)
                : new FrameData(CSharpNames.Method(type, name, signature), _modules.GetValueOrDefault(module, ""), FrameKind.Managed),
            (flags & JittedFlag) != 0 ? Tiers[flags >> TierShift & TierMask] : "ReadyToRun");
    }
}
