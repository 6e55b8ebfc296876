using System.Diagnostics.CodeAnalysis;
using PmcNet.Testing.Hosting;

/// <summary>The runtime calls this before the program's entry point, in a project that sets PmcPinned.</summary>
[SuppressMessage("Design", "CA1050", Justification = "The runtime looks for it outside any namespace.")]
internal static class StartupHook
{
    public static void Initialize()
    {
        try
        {
            Pinning.Restart();
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            // The other tests can still run, and each budget says that the process is not pinned.
        }
    }
}
