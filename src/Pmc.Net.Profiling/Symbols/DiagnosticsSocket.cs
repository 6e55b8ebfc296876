using System.Globalization;
using System.Net.Sockets;
using System.Runtime.InteropServices;
using PmcNet.Interop;
using static System.FormattableString;

namespace PmcNet.Profiling.Symbols;

/// <summary>
/// Finds a .NET process's diagnostics socket. The runtime creates it in its own TMPDIR, below its own root, and names it after the
/// process id that it sees. In a container all three differ from ours.
/// </summary>
internal static class DiagnosticsSocket
{
    public static readonly TimeSpan Timeout = TimeSpan.FromSeconds(10);

    private const string Switches = "Leave DOTNET_EnableDiagnostics and DOTNET_EnableDiagnostics_IPC unset or at 1";
    private const string OtherUsers = "It is another user's process. Profile as that user, or as root.";
    private const int MaxProcFileBytes = 8 << 20, MaxLinks = 40;

    /// <exception cref="IOException">There is no connection. The message gives the cause and the remedy.</exception>
    public static Socket Connect(int processId)
    {
        bool isSelf = processId == Environment.ProcessId;
        string process = isSelf ? "/proc/self" : Invariant($"/proc/{processId}");
        string[] status = Entries(process + "/status", '\n') ?? [];
        string[]? environment = Entries(process + "/environ", '\0');
        string temporary = ValueOf(environment, "TMPDIR=") is { Length: > 0 } set ? set : "/tmp";
        string innerId = ValueOf(status, "NSpid:")?.Split('\t')[^1] ?? processId.ToString(CultureInfo.InvariantCulture);
        string theirs = temporary.StartsWith('/') ? ResolveBelow(process + "/root", temporary) : $"{process}/cwd/{temporary}";

        // Our own folder is the best guess where the process's environment cannot be read or has been overwritten.
        string? refusal = null;
        Socket? found = TryFolder(theirs, innerId, processId, ref refusal)
            ?? TryFolder(Path.GetTempPath(), innerId, processId, ref refusal);
        if (found is not null)
            return found;

        bool hasEnded = !Directory.Exists(process) || ValueOf(status, "State:")?.Trim() is ['Z' or 'X', ..];
        throw new IOException(
            hasEnded ? MethodList.Exited
            : refusal
            ?? (environment is null && !isSelf ? OtherUsers
                : AreDiagnosticsOff(environment) ? $"Its diagnostics are turned off. {Switches}."
                : $"It has no diagnostics socket in its {temporary}. Give it a writable TMPDIR with a short path. {Switches}."));
    }

    private static Socket? TryFolder(string folder, string innerId, int processId, ref string? refusal)
    {
        // A socket's path may have 107 bytes, so the folder is named by a descriptor.
        using DescriptorHandle held = ProcessRoots.Hold(folder);
        foreach (string path in held.IsInvalid ? [] : SocketsIn(ProcessRoots.PathOf(held), innerId))
        {
            Socket? socket = null;
            try
            {
                socket = new Socket(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified);
                socket.SendTimeout = socket.ReceiveTimeout = (int)Timeout.TotalMilliseconds;
                socket.Connect(new UnixDomainSocketEndPoint(path));

                // Containers that share a folder may each have a process 1.
                if (ListenerOf(socket) == processId)
                    return socket;
            }
            catch (SocketException e) when (e.SocketErrorCode != SocketError.ConnectionRefused)
            {
                refusal = e.SocketErrorCode == SocketError.AccessDenied ? OtherUsers : $"Its diagnostics socket failed: {e.Message}.";
            }
            catch (Exception e) when (e is SocketException or ArgumentOutOfRangeException)
            {
                // The file was left by an earlier process with this id, or its name is too long to be a runtime's.
            }

            socket?.Dispose();
        }

        return null;
    }

    /// <summary>The newest first: the number after the id is the process's start time.</summary>
    private static string[] SocketsIn(string folder, string innerId)
    {
        try
        {
            return [.. Directory.EnumerateFiles(folder, $"dotnet-diagnostic-{innerId}-*-socket")
                .OrderByDescending(path => path.Length).ThenByDescending(path => path, StringComparer.Ordinal)];
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            return [];
        }
    }

    private static int ListenerOf(Socket socket)
    {
        const int SocketLevel = 1, PeerCredentials = 17;
        Span<int> processUserAndGroup = stackalloc int[3];
        socket.GetRawSocketOption(SocketLevel, PeerCredentials, MemoryMarshal.AsBytes(processUserAndGroup));
        return processUserAndGroup[0];
    }

    /// <summary>Follows symbolic links as the process would. The kernel would resolve an absolute link against our root.</summary>
    private static string ResolveBelow(string root, string path)
    {
        Stack<string> pending = new(Enumerable.Reverse(path.Split('/')));
        string resolved = "";
        for (int links = 0; pending.TryPop(out string? step);)
        {
            if (step == "..")
            {
                resolved = resolved[..Math.Max(resolved.LastIndexOf('/'), 0)];
            }
            else if (step is not ("" or ".") && links < MaxLinks && ProcessRoots.LinkTarget($"{root}{resolved}/{step}") is { } target)
            {
                links++;
                resolved = target.StartsWith('/') ? "" : resolved;
                foreach (string part in Enumerable.Reverse(target.Split('/')))
                    pending.Push(part);
            }
            else if (step is not ("" or "."))
            {
                resolved += "/" + step;
            }
        }

        return root + resolved;
    }

    private static bool AreDiagnosticsOff(string[]? environment) => environment?.Any(entry => entry
        is "DOTNET_EnableDiagnostics=0" or "DOTNET_EnableDiagnostics_IPC=0"
        or "COMPlus_EnableDiagnostics=0" or "COMPlus_EnableDiagnostics_IPC=0") == true;

    private static string? ValueOf(string[]? entries, string label) =>
        entries?.FirstOrDefault(entry => entry.StartsWith(label, StringComparison.Ordinal))?[label.Length..];

    /// <summary>Null if the file is gone or may not be read. Other failures, such as a lack of descriptors, are thrown.</summary>
    private static string[]? Entries(string path, char separator)
    {
        try
        {
            return BoundedFile.ReadText(path, MaxProcFileBytes)?.Split(separator);
        }
        catch (Exception e) when (e is UnauthorizedAccessException or FileNotFoundException or DirectoryNotFoundException
            or IOException { HResult: Errno.ESRCH })
        {
            return null;
        }
    }
}
