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
    private const int BufferMegabytes = 256, NetTraceFormat = 1;
    private const byte EventPipeCommands = 2, StopTracing = 1, CollectTracing2 = 3, Success = 0;
    private const int HeaderBytes = 20, CommandAt = 17;

    /// <summary>A runtime sends its events ten times a second, so after this time those so far have arrived.</summary>
    public static readonly TimeSpan ReportingDelay = TimeSpan.FromMilliseconds(150);

    private static readonly string NoAnswer = Invariant(
        $"Its runtime did not answer within {DiagnosticsSocket.Timeout.TotalSeconds} s. It may be stopped, or held by a debugger.");

    private readonly int _processId;
    private readonly Socket _socket;
    private readonly ulong _id;
    private readonly Task<MethodList> _reading;
    private readonly MethodEvents _events;
    private readonly NetTrace _trace;
    private readonly MemoryStream _unread = new();
    private long _received;

    private MethodSession(int processId, Socket socket, ulong id, MethodEvents events)
    {
        (_processId, _socket, _id, _events, _trace) = (processId, socket, id, events, new NetTrace(events.Add));
        socket.ReceiveTimeout = 0;
        _reading = Task.Factory.StartNew(Read, CancellationToken.None, TaskCreationOptions.LongRunning, TaskScheduler.Default);
    }

    private static ReadOnlySpan<byte> Magic => "DOTNET_IPC_V1\0"u8;

    /// <summary>Starts a session, or returns null and says why it could not.</summary>
    /// <param name="processId">The process.</param>
    /// <param name="failure">Why there is no session, or null.</param>
    /// <param name="events">Says what to ask for, and collects it. Sessions with one process may share it.</param>
    /// <param name="request">What to ask for instead.</param>
    public static MethodSession? TryStart(int processId, out string? failure, MethodEvents? events = null, TraceRequest? request = null)
    {
        events ??= new MethodEvents(request ?? TraceRequest.Methods);
        Socket? socket = null;
        try
        {
            socket = DiagnosticsSocket.Connect(processId);
            Send(socket, CollectTracing2, payload => WriteConfiguration(payload, request ?? events.Request));
            failure = null;
            return new MethodSession(processId, socket, ReceiveSessionId(socket), events);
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

    /// <summary>Reads what has arrived so far.</summary>
    public MethodList Update()
    {
        lock (_events)
        {
            Span<byte> bytes = _unread.GetBuffer().AsSpan(0, (int)_unread.Length);
            int used = _events.Read(_trace, bytes);
            bytes[used..].CopyTo(bytes);
            _unread.SetLength(bytes.Length - used);
            return _events.List();
        }
    }

    /// <summary>Ends the session, which makes the runtime send its rundown. A process that has exited has sent it already.</summary>
    public MethodList Finish()
    {
        using Socket? stopping = _reading.IsCompleted ? null : TryRequestStop();

        // A large process takes long, so the timeout applies to each pause and not to the whole. One that could not be asked to stop
        // is either exiting, or would go on sending for ever.
        int waitsLeft = stopping is null ? 3 : int.MaxValue;
        for (long seen = -1; seen != Volatile.Read(ref _received) && waitsLeft > 0; waitsLeft--)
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

    private static void WriteConfiguration(BinaryWriter payload, TraceRequest request)
    {
        const int Providers = 1, NoFilter = 0;
        payload.Write(BufferMegabytes);
        payload.Write(NetTraceFormat);
        payload.Write(request.WantsRundown);
        payload.Write(Providers);
        payload.Write(request.Keywords);
        payload.Write(request.Level);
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

    /// <summary>Unless it is asked sooner, it parses only at the end, so as not to compete with the code that is being profiled.</summary>
    private MethodList Read()
    {
        byte[] chunk = new byte[1 << 16];
        try
        {
            for (int got; (got = _socket.Receive(chunk)) > 0; Volatile.Write(ref _received, _received + got))
            {
                lock (_events)
                {
                    if (_unread.Length + got > MethodEvents.MaxTraceBytes)
                    {
                        _socket.Dispose();
                        return Update() with { Gap = MethodEvents.TooLarge };
                    }

                    _unread.Write(chunk, 0, got);
                }
            }
        }
        catch (Exception e) when (e is SocketException or ObjectDisposedException)
        {
            // The parser reports that the trace is incomplete.
        }

        return Update();
    }
}
