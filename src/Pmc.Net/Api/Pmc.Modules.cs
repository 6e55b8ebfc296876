using PmcNet.Counting;
using PmcNet.Interop;

namespace PmcNet;

public static partial class Pmc
{
    /// <summary>The monitoring modules, whose virtual counters mix with events in any string.</summary>
    public static ModuleRegistry Modules => CountingHost.Real.Modules;

    /// <summary>
    /// The kernel's id of the calling thread, by which targets, breakdowns and modules know it. 0 on other systems than Linux.
    /// </summary>
    public static int CurrentThreadId => CountingThread.Existing?.Id ?? (Platform.IsSupported ? Libc.GetThreadId() : 0);
}
