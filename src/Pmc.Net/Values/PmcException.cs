namespace PmcNet;

/// <summary>Thrown when a count is asked for and there is none. The message names the cause and the remedy.</summary>
public class PmcException : Exception
{
    /// <summary>Creates an exception with no particular cause.</summary>
    public PmcException(string message, Exception? innerException = null)
        : base(message, innerException)
    {
    }

    internal PmcException(string message, UnavailableCause cause, int errno = 0)
        : base(message)
    {
        Cause = cause;
        Errno = errno;
    }

    /// <summary>The kind of cause, for programs to act on.</summary>
    public UnavailableCause Cause { get; }

    /// <summary>The error number that the kernel gave, or 0.</summary>
    public int Errno { get; }
}
