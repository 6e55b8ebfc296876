using System.Diagnostics;

namespace PmcNet.Testing.Baselines;

/// <summary>Access to a file that other threads and processes use too. It needs no native call, so it works on every system.</summary>
internal static class SharedFile
{
    private static readonly TimeSpan LongestWaitForLock = TimeSpan.FromMinutes(1), LongestWaitForAccess = TimeSpan.FromSeconds(2);

    /// <summary>
    /// Takes the file's write lock: a file beside it that is opened exclusively and deleted when closed. The system releases the
    /// lock if the process dies.
    /// </summary>
    public static FileStream Lock(string path) =>
        Retry(() => new FileStream(path + ".lock", FileMode.OpenOrCreate, FileAccess.Write, FileShare.None, 0, FileOptions.DeleteOnClose));

    /// <summary>Replaces the file in one step, so that a reader sees the old content or the new. The caller holds the lock.</summary>
    public static void Replace(string path, byte[] content)
    {
        string temporary = path + ".tmp";
        try
        {
            using (var file = File.Create(temporary))
            {
                file.Write(content);
                file.Flush(flushToDisk: true);
            }

            Retry(() =>
            {
                File.Move(temporary, path, overwrite: true);
                return true;
            });
        }
        finally
        {
            File.Delete(temporary);
        }
    }

    /// <summary>Repeats an access for as long as another user of the file is in the way, up to a time limit.</summary>
    public static T Retry<T>(Func<T> access)
    {
        for (long start = Stopwatch.GetTimestamp(); ; Thread.Sleep(1))
        {
            try
            {
                return access();
            }
            catch (IOException e) when (IsSharingViolation(e) && Stopwatch.GetElapsedTime(start) < LongestWaitForLock)
            {
                // Another writer holds the lock.
            }
            catch (UnauthorizedAccessException) when (OperatingSystem.IsWindows() && Stopwatch.GetElapsedTime(start) < LongestWaitForAccess)
            {
                // Windows denies access to a file that is being deleted, and refuses to replace one that is open.
            }
        }
    }

    /// <summary>On Unix the exception carries the number of EWOULDBLOCK.</summary>
    private static bool IsSharingViolation(IOException e) =>
        e.HResult == (OperatingSystem.IsWindows() ? unchecked((int)0x80070020) : OperatingSystem.IsLinux() ? 11 : 35);
}
