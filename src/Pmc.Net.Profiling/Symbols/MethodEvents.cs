using System.Runtime.InteropServices;
using static System.FormattableString;

namespace PmcNet.Profiling.Symbols;

/// <summary>What is known of a process's managed methods.</summary>
/// <param name="Methods">The newest last.</param>
/// <param name="Gap">Why some or all are missing, as sentences about the process. Null if the list is complete.</param>
internal sealed record MethodList(IReadOnlyList<Symbol> Methods, string? Gap)
{
    public const string Exited = "It exited before it could be asked for them. Profile it by its id, or as a launched command.";

    /// <summary>Built once, since every process that the runtime forks has the same methods.</summary>
    public RangeTable<Symbol> Table => field ??= new(Methods, symbol => symbol.Start, symbol => symbol.Length);

    /// <summary>These and those of a later list, which says whether any are missing.</summary>
    public MethodList With(MethodList later) => new([.. Methods, .. later.Methods], later.Gap);
}

/// <summary>Collects methods from the runtime's events.</summary>
internal sealed class MethodEvents(TraceRequest request)
{
    public const string RuntimeProvider = "Microsoft-Windows-DotNETRuntime";
    public const int MaxTraceBytes = 512 << 20;

    public static readonly string TooLarge = Invariant($"Its events past the limit of {MaxTraceBytes >> 20} MiB were dropped.");

    private const string RundownProvider = RuntimeProvider + "Rundown";
    public const string BrokeOff = "Its list of methods breaks off, as happens when a process is killed. Stop the profile first.";
    private const int MethodLoad = 143, ModuleLoad = 152, MethodRundown = 144, ModuleRundown = 154, RundownComplete = 146;
    private const int IlMapRundown = 150;
    private const uint JittedFlag = 0x8, HelperFlag = 0x10, TierMask = 7;
    private const int TierShift = 7;

    private static readonly string[] Tiers =
    [
        "Unknown", "MinOptJitted", "Optimized", "QuickJitted", "OptimizedTier1", "OptimizedTier1OSR", "QuickJittedInstrumented",
        "OptimizedTier1Instrumented",
    ];

    private readonly List<(long Time, Symbol Method)> _methods = [];
    private readonly Dictionary<ulong, ManagedModule> _modules = [];
    private (ulong Method, IlStart[]? Starts) _lastMap;
    private MethodList? _list;
    private string? _damage;
    private bool _isComplete;

    public TraceRequest Request => request;

    /// <summary>Never throws for a damaged trace: the list has the methods before the damage, and says that it is incomplete.</summary>
    public static MethodList Parse(ReadOnlySpan<byte> trace, TraceRequest? request = null)
    {
        var events = new MethodEvents(request ?? TraceRequest.Methods);
        events.Read(new NetTrace(events.Add), trace);
        return events.List();
    }

    /// <summary>Reads the trace that a launched process wrote. Null if it wrote none.</summary>
    public static MethodList? ReadFile(string path, TraceRequest? request = null)
    {
        try
        {
            using FileStream? file = CodeBytes.OpenRegularFile(path);
            if (file is null)
                return null;

            byte[] trace = new byte[Math.Min(file.Length, MaxTraceBytes)];
            MethodList list = Parse(trace.AsSpan(0, file.ReadAtLeast(trace, trace.Length, throwOnEndOfStream: false)), request);
            return file.Length > MaxTraceBytes ? list with { Gap = TooLarge } : list;
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            return new MethodList([], $"Its list of methods cannot be read: {e.Message}");
        }
    }

    /// <summary>Reads more of a trace whose handler is <see cref="Add"/>, and returns how many of the bytes it has used.</summary>
    public int Read(NetTrace trace, ReadOnlySpan<byte> bytes)
    {
        try
        {
            int used = _damage is null ? trace.Read(bytes) : bytes.Length;
            _isComplete |= trace.HasEnded && !request.WantsRundown;
            return used;
        }
        catch (Exception e) when (e is InvalidDataException or EndOfStreamException)
        {
            _damage = "Its runtime's events are damaged, or in a format that this release cannot read. Update Pmc.Net.";
            return bytes.Length;
        }
    }

    /// <summary>The methods so far.</summary>
    public MethodList List()
    {
        string? gap = _damage ?? (_isComplete ? null : BrokeOff);
        return _list = _list?.Methods.Count == _methods.Count && _list.Gap == gap ? _list
            : new MethodList([.. _methods.OrderBy(each => each.Time).Select(each => each.Method)], gap);
    }

    public void Add(in TraceEvent e)
    {
        request.Observer?.Invoke(e);
        ByteCursor payload = e.Payload;
        switch (e.Id, e.Provider)
        {
            case (MethodLoad, RuntimeProvider) or (MethodRundown, RundownProvider):
                _methods.Add((e.Time, ReadMethod(payload, e.Id == MethodRundown ? _lastMap : default)));
                _lastMap = e.Id == MethodRundown ? default : _lastMap;
                break;
            case (IlMapRundown, RundownProvider):
                // The rundown sends each map just before the compiled version that it describes.
                _lastMap = (payload.Read<ulong>(), ReadMap(payload));
                break;
            case (ModuleLoad, RuntimeProvider) or (ModuleRundown, RundownProvider):
                ReadModule(payload);
                break;
            case (RundownComplete, RundownProvider):
                _isComplete = true;
                break;
        }
    }

    /// <summary>Null if the map would give wrong lines: the runtime cut it short, or a profiler has rewritten the IL.</summary>
    private static IlStart[]? ReadMap(ByteCursor payload)
    {
        const int MostEntriesSent = 7000;
        payload.Take(sizeof(ulong) + sizeof(byte)); // The version of the code, and its extent.
        int count = payload.Read<ushort>();
        ReadOnlySpan<int> il = MemoryMarshal.Cast<byte, int>(payload.Take(count * sizeof(int)));
        ReadOnlySpan<int> native = MemoryMarshal.Cast<byte, int>(payload.Take(count * sizeof(int)));
        payload.Take(sizeof(ushort)); // The runtime's instance.
        bool isRewritten = payload.Remaining >= sizeof(ulong) && payload.Read<ulong>() != 0;
        if (count >= MostEntriesSent || isRewritten || native.IndexOfAnyInRange(int.MinValue, -1) >= 0)
            return null;

        var starts = new IlStart[count];
        for (int i = 0; i < count; i++)
            starts[i] = new IlStart(native[i], il[i]);
        return starts;
    }

    private ManagedModule ModuleOf(ulong id) => CollectionsMarshal.GetValueRefOrAddDefault(_modules, id, out _) ??= new ManagedModule();

    private void ReadModule(ByteCursor payload)
    {
        ManagedModule module = ModuleOf(payload.Read<ulong>());
        payload.Take(sizeof(ulong) + 2 * sizeof(uint)); // The assembly, the flags and a reserved field.
        string path = payload.ReadString();
        payload.ReadString(); // The path of a native image.
        payload.Take(sizeof(ushort)); // The runtime's instance.
        Guid pdb = payload.Read<Guid>();

        // An unloaded assembly's id can go to another. It is then unknown which of them a method is from.
        (module.PdbId, module.Path) = (module.Path.Length == 0 || module.PdbId == pdb ? pdb : Guid.Empty, path);
    }

    private Symbol ReadMethod(ByteCursor payload, (ulong Method, IlStart[]? Starts) map)
    {
        (ulong id, ManagedModule module) = (payload.Read<ulong>(), ModuleOf(payload.Read<ulong>()));
        (ulong start, uint size) = (payload.Read<ulong>(), payload.Read<uint>());
        (int token, uint flags) = (payload.Read<int>(), payload.Read<uint>());
        (string type, string name, string signature) = (payload.ReadString(), payload.ReadString(), payload.ReadString());
        FrameData Describe() => (flags & HelperFlag) != 0
            ? new FrameData(ProcessSymbols.Stub, "", FrameKind.Stub)
            : new FrameData(CSharpNames.Method(type, name, signature), Path.GetFileNameWithoutExtension(module.Path), FrameKind.Managed);
        return new Symbol(start, size, Describe, (flags & JittedFlag) != 0 ? Tiers[flags >> TierShift & TierMask] : "ReadyToRun")
        {
            Body = new ManagedBody(module, token, map.Method == id ? map.Starts : null),
        };
    }
}
