namespace PmcNet.Interop;

internal static class BackgroundThread
{
    /// <summary>Starts a thread that we can do without, outside the caller's execution context. False at a limit on threads.</summary>
    public static bool TryStart(string name, ThreadStart work)
    {
        try
        {
            new Thread(work) { IsBackground = true, Name = name }.UnsafeStart();
            return true;
        }
        catch (OutOfMemoryException)
        {
            return false;
        }
    }
}
