using System.Net.Sockets;
using System.Text;
using static System.FormattableString;

namespace PmcNet.Profiling.Symbols;

/// <summary>
/// An EventPipe session that asks a .NET process where its methods are. It reports methods as they are compiled, since they may be
/// freed again. It ends with a rundown, which lists all methods that exist, of every tier and precompiled ones too.
/// </summary>
/// <remarks>
/// The runtime's client library is not used: it looks for the socket in our TMPDIR, and cannot check which process answers.
/// </remarks>
internal sealed class MethodSession : IDisposable
{
    private const long LoaderAndJitKeywords = 0x18;
    private const int CriticalLevel = 1, VerboseLevel = 5, BufferMegabytes = 256, NetTraceFormat = 1;
    private const byte EventPipeCommands = 2, StopTracing = 1, CollectTracing2 = 3, Success = 0;
    private const int HeaderBytes = 20, CommandAt = 17;

    private static readonly string NoAnswer = Invariant(
        $"Its runtime did not answer within {DiagnosticsSocket.Timeout.TotalSeconds} s. It may be stopped, or held by a debugger.");

    private readonly int _processId;
    private readonly Socket _socket;
    private readonly ulong _id;
    private readonly Task<MethodList> _reading;
    private long _received;

    private MethodSession(int processId, Socket socket, ulong id)
    {
        (_processId, _socket, _id) = (processId, socket, id);
        socket.ReceiveTimeout = 0;
        _reading = Task.Factory.StartNew(Read, CancellationToken.None, TaskCreationOptions.LongRunning, TaskScheduler.Default);
    }

    private static ReadOnlySpan<byte> Magic => "DOTNET_IPC_V1\0"u8;

    /// <summary>Starts a session, or returns null and says why it could not.</summary>
    /// <param name="processId">The process.</param>
    /// <param name="failure">Why there is no session, or null.</param>
    /// <param name="isQuiet">It sends only the rundown, so that the process does no more work than otherwise until then.</param>
    public static MethodSession? TryStart(int processId, out string? failure, bool isQuiet = false)
    {
        Socket? socket = null;
        try
        {
            socket = DiagnosticsSocket.Connect(processId);
            Send(socket, CollectTracing2, payload => WriteConfiguration(payload, isQuiet ? CriticalLevel : VerboseLevel));
            failure = null;
            return new MethodSession(processId, socket, ReceiveSessionId(socket));
        }
        catch (Exception e) when (e is IOException or SocketException)
        {
            socket?.Dispose();
            failure = (e as SocketException ?? e.InnerException) is SocketException { SocketErrorCode: SocketError.TimedOut } ? NoAnswer
                : e is EndOfStreamException ? MethodList.Exited
                : e.Message;
            return null;
        }
    }

    /// <summary>Asks a process for the methods that it has now.</summary>
    public static MethodList ListNow(int processId)
    {
        using MethodSession? session = TryStart(processId, out string? failure);
        return session?.Finish() ?? new MethodList([], failure);
    }

    /// <summary>The variables that make a .NET program, and its children, write the same events to a folder, one file each.</summary>
    public static Dictionary<string, string?> EnvironmentFor(string folder) => new()
    {
        ["DOTNET_EnableEventPipe"] = "1",
        ["DOTNET_EventPipeOutputStreaming"] = "1",
        ["DOTNET_EventPipeOutputPath"] = Path.Combine(folder, "{pid}"),
        ["DOTNET_EventPipeConfig"] = Invariant($"{MethodEvents.RuntimeProvider}:0x{LoaderAndJitKeywords:x}:{VerboseLevel}"),
    };

    /// <summary>Ends the session, which makes the runtime send its rundown. A process that has exited has sent it already.</summary>
    public MethodList Finish()
    {
        using Socket? stopping = _reading.IsCompleted ? null : TryRequestStop();

        // A large process takes long, so the timeout applies to each pause and not to the whole.
        for (long seen = -1; seen != Volatile.Read(ref _received);)
        {
            seen = Volatile.Read(ref _received);
            if (Task.WaitAny([_reading], DiagnosticsSocket.Timeout) == 0)
                return _reading.GetAwaiter().GetResult();
        }

        _socket.Dispose();
        MethodList partial = _reading.GetAwaiter().GetResult();
        return partial.Gap is null ? partial : partial with { Gap = NoAnswer };
    }

    public void Dispose() => _socket.Dispose();

    private static void WriteConfiguration(BinaryWriter payload, int level)
    {
        const int Providers = 1, NoFilter = 0;
        const bool WantsRundown = true;
        payload.Write(BufferMegabytes);
        payload.Write(NetTraceFormat);
        payload.Write(WantsRundown);
        payload.Write(Providers);
        payload.Write(LoaderAndJitKeywords);
        payload.Write(level);
        payload.Write(MethodEvents.RuntimeProvider.Length + 1);
        payload.Write(Encoding.Unicode.GetBytes(MethodEvents.RuntimeProvider + "\0"));
        payload.Write(NoFilter);
    }

    private static void Send(Socket socket, byte command, Action<BinaryWriter> writePayload)
    {
        using var payload = new MemoryStream();
        writePayload(new BinaryWriter(payload));
        byte[] size = BitConverter.GetBytes((ushort)(HeaderBytes + payload.Length));
        socket.Send([.. Magic, .. size, EventPipeCommands, command, 0, 0, .. payload.ToArray()]);
    }

    private static ulong ReceiveSessionId(Socket socket)
    {
        using var reader = new BinaryReader(new NetworkStream(socket, ownsSocket: false));
        byte[] header = new byte[HeaderBytes];
        reader.BaseStream.ReadExactly(header);
        return !header.AsSpan().StartsWith(Magic) ? throw new IOException("Its diagnostics socket answered in an unknown protocol.")
            : header[CommandAt] == Success ? reader.ReadUInt64()
            : throw new IOException(Invariant($"Its runtime refused a tracing session, with the error 0x{reader.ReadUInt32():X8}."));
    }

    private Socket? TryRequestStop()
    {
        Socket? socket = null;
        try
        {
            socket = DiagnosticsSocket.Connect(_processId);
            Send(socket, StopTracing, payload => payload.Write(_id));
        }
        catch (Exception e) when (e is IOException or SocketException)
        {
            // A process that is exiting has closed its socket, and sends the rundown unasked.
        }

        return socket;
    }

    /// <summary>Parses only at the end, so as not to compete with the code that is being profiled.</summary>
    private MethodList Read()
    {
        using var trace = new MemoryStream();
        byte[] chunk = new byte[1 << 16];
        try
        {
            for (int got; (got = _socket.Receive(chunk)) > 0; Volatile.Write(ref _received, trace.Length))
            {
                if (trace.Length + got > MethodEvents.MaxTraceBytes)
                {
                    _socket.Dispose();
                    return MethodEvents.Parse(trace.GetBuffer().AsSpan(0, (int)trace.Length)) with { Gap = MethodEvents.TooLarge };
                }

                trace.Write(chunk, 0, got);
            }
        }
        catch (Exception e) when (e is SocketException or ObjectDisposedException)
        {
            // The parser reports that the trace is incomplete.
        }

        return MethodEvents.Parse(trace.GetBuffer().AsSpan(0, (int)trace.Length));
    }
}
