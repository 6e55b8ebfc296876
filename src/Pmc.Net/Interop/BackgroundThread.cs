namespace PmcNet.Interop;

internal static class BackgroundThread
{
    /// <summary>Starts an optional thread outside the caller's execution context. Returns false if the thread limit is reached.</summary>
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
