using System.Diagnostics.Tracing;
using Microsoft.Diagnostics.NETCore.Client;
using Microsoft.Diagnostics.Tracing;
using Microsoft.Diagnostics.Tracing.Parsers;
using Microsoft.Diagnostics.Tracing.Parsers.Clr;

namespace PmcNet.Profiling.Symbols;

/// <summary>
/// Asks a .NET process where its methods are. The session reports those that are compiled while it lasts, which may be freed
/// again, and ends with a rundown of all that exist, of every tier and precompiled ones too. It passes through no file.
/// </summary>
internal sealed class ManagedMethods : IDisposable
{
    private const string Provider = "Microsoft-Windows-DotNETRuntime";
    private const long LoaderAndJit = 0x18;
    private static readonly TimeSpan Patience = TimeSpan.FromSeconds(20);

    private readonly EventPipeSession _session;
    private readonly Task<List<Symbol>> _reading;

    private ManagedMethods(EventPipeSession session)
    {
        _session = session;
        _reading = Task.Factory.StartNew(
            () =>
            {
                // Only drained now: parsing would compete with the code that is profiled.
                using var trace = new MemoryStream();
                session.EventStream.CopyTo(trace);
                trace.Position = 0;
                return Parse(trace);
            },
            CancellationToken.None,
            TaskCreationOptions.LongRunning,
            TaskScheduler.Default);
    }

    public static string HowToEnable =>
        "Managed methods have no names, because the runtime's diagnostics port does not answer. Leave DOTNET_EnableDiagnostics "
        + "and DOTNET_EnableDiagnostics_IPC unset or at 1, and give the process and the profiler the same writable TMPDIR.";

    /// <summary>Null if the process has no diagnostics port.</summary>
    public static ManagedMethods? TryAttach(int processId)
    {
        try
        {
            EventPipeProvider[] providers = [new(Provider, EventLevel.Verbose, LoaderAndJit)];
            return new ManagedMethods(
                new DiagnosticsClient(processId).StartEventPipeSession(providers, requestRundown: true, circularBufferMB: 256));
        }
        catch (Exception e) when (IsConnectionFailure(e))
        {
            return null;
        }
    }

    /// <summary>What makes a .NET program that is yet to start, and its children, write the same to a folder.</summary>
    public static Dictionary<string, string?> EnvironmentFor(string folder) => new()
    {
        ["DOTNET_EnableEventPipe"] = "1",
        ["DOTNET_EventPipeOutputStreaming"] = "1",
        ["DOTNET_EventPipeOutputPath"] = Path.Combine(folder, "{pid}"),
        ["DOTNET_EventPipeConfig"] = FormattableString.Invariant($"{Provider}:0x{LoaderAndJit:x}:{(int)EventLevel.Verbose}"),
    };

    public static List<Symbol> Parse(Stream trace)
    {
        List<Symbol> methods = [];
        Dictionary<long, string> modules = [];
        void OnModule(ModuleLoadUnloadTraceData module) => modules[module.ModuleID] = Path.GetFileNameWithoutExtension(module.ModuleILPath);
        void OnMethod(MethodLoadUnloadVerboseTraceData method)
        {
            (string type, string name, string signature, long module) =
                (method.MethodNamespace, method.MethodName, method.MethodSignature, method.ModuleID);
            bool isStub = method.IsJitHelper;
            methods.Add(new Symbol(
                method.MethodStartAddress,
                (ulong)method.MethodSize,
                () => isStub ? new FrameData(ProcessSymbols.Stub, "", FrameKind.Stub)
                    : new FrameData(CSharpNames.Method(type, name, signature), modules.GetValueOrDefault(module, ""), FrameKind.Managed),
                method.IsJitted ? method.OptimizationTier.ToString() : "ReadyToRun"));
        }

        try
        {
            using var source = new EventPipeEventSource(trace);
            var rundown = new ClrRundownTraceEventParser(source);
            source.Clr.MethodLoadVerbose += OnMethod;
            source.Clr.LoaderModuleLoad += OnModule;
            rundown.MethodDCStopVerbose += OnMethod;
            rundown.LoaderModuleDCStop += OnModule;
            source.Process();
        }
        catch (Exception e) when (e is not OutOfMemoryException)
        {
            // A process that is killed leaves a trace that breaks off, for which the reader has no exception type of its own.
        }

        return methods;
    }

    /// <summary>A process that has exited gave its rundown as it did.</summary>
    public List<Symbol> Finish()
    {
        try
        {
            if (!_reading.IsCompleted)
                _session.Stop();
        }
        catch (Exception e) when (IsConnectionFailure(e))
        {
        }

        return Task.WaitAny([_reading], Patience) == 0 && _reading.IsCompletedSuccessfully ? _reading.Result : [];
    }

    public void Dispose() => _session.Dispose();

    private static bool IsConnectionFailure(Exception e) =>
        e is DiagnosticsClientException or IOException or TimeoutException or UnauthorizedAccessException
            or System.Net.Sockets.SocketException;
}
