using PmcNet.Counting;
using PmcNet.Interop;

namespace PmcNet;

public static partial class Pmc
{
    /// <summary>The monitoring modules, whose virtual counters mix with events in any string.</summary>
    public static ModuleRegistry Modules => CountingHost.Real.Modules;

    /// <summary>The calling thread's kernel id (TID), as targets, breakdowns and modules use it. 0 outside Linux.</summary>
    public static int CurrentThreadId => CountingThread.Existing?.Id ?? (Platform.IsSupported ? Libc.GetThreadId() : 0);
}
