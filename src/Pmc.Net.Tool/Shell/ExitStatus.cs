namespace PmcNet.Tool.Shell;

/// <summary>The statuses that are the tool's own. Any other is the command's.</summary>
internal static class ExitStatus
{
    public const int Failure = 1, Usage = 2, NotExecutable = 126, NotFound = 127, KilledBase = 128, ClosedPipe = KilledBase + Posix.SIGPIPE;
}

/// <summary>The command line asks for something that makes no sense.</summary>
internal sealed class UsageException(string message) : Exception(message);

/// <summary>Whoever read the output has gone.</summary>
internal sealed class ClosedPipeException() : Exception("The output's reader has gone.");
