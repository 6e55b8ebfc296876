using System.Globalization;
using System.Runtime.InteropServices;
using PmcNet.Interop;
using PmcNet.Machines;
using static System.FormattableString;

namespace PmcNet.Sampling;

/// <summary>What sampling needs to know of a target's threads and processes, any of which may end at any moment.</summary>
internal static class Tasks
{
    public static bool Exists(int thread) => Libc.kill(thread, 0) == 0 || Marshal.GetLastPInvokeError() != Errno.ESRCH;

    public static bool CanEnd(CountTarget target) => target.Kind is TargetKind.Processes or TargetKind.Threads or TargetKind.Command;

    public static bool HasEnded(CountTarget target)
    {
        if (target.Launched is { } command)
            return command.HasStarted && !command.IsRunning;
        for (int i = 0; CanEnd(target) && i < target.Ids.Count; i++)
        {
            if (Exists(target.Ids[i]))
                return false;
        }

        return CanEnd(target);
    }

    /// <summary>The processes that a target stands for now. For CPUs and cgroups, all.</summary>
    public static int[] ProcessesOf(CountTarget target) => target.Kind switch
    {
        TargetKind.OwnProcess => [Environment.ProcessId],
        TargetKind.Command => target.Launched!.HasStarted ? [target.Launched.ProcessId] : [],
        TargetKind.Processes or TargetKind.Threads => [.. target.Ids.Select(ProcFiles.ProcessOf).OfType<int>().Distinct()],
        _ => [.. ProcFiles.AllProcesses()],
    };

    /// <summary>
    /// Spawns a command that has not started and holds it before its exec, so that events can be opened on it and switched without
    /// touching the thread that launches it. Null for any other target.
    /// </summary>
    public static int? Hold(CountTarget target) => target.Launched?.PointBeforeStart(inherit: false)?.Target.ThreadId;

    /// <summary>The names of a process's threads and its executable mappings, as the kernel would have reported them.</summary>
    public static List<ProcessChange> Describe(int process, long time = 0)
    {
        List<ProcessChange> changes = [];
        foreach (int thread in ProcFiles.ThreadsOf(process))
        {
            if (ProcFiles.ThreadName(thread) is { } name)
                changes.Add(new ProcessChange(ProcessChangeKind.Name, time, process, thread) { Name = name });
        }

        try
        {
            changes.AddRange(
                File.ReadLines(Invariant($"/proc/{process}/maps")).Select(line => ParseMapping(line, process, time))
                    .OfType<ProcessChange>());
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            // The process has ended or belongs to another user, so its addresses stay unresolved.
        }

        return changes;
    }

    private static ProcessChange? ParseMapping(string line, int process, long time)
    {
        if (line.Split(' ', 6) is not [var range, [_, _, 'x', _], var offset, _, var inode, .. var rest]
            || range.Split('-') is not [var start, var end])
        {
            return null;
        }

        static ulong Hex(string text) => ulong.Parse(text, NumberStyles.HexNumber, CultureInfo.InvariantCulture);
        return new ProcessChange(ProcessChangeKind.Mapping, time, process, process)
        {
            Address = Hex(start),
            Length = Hex(end) - Hex(start),
            FileOffset = Hex(offset),
            Inode = ulong.Parse(inode, CultureInfo.InvariantCulture),
            Name = rest.FirstOrDefault()?.TrimStart() is { Length: > 0 } path ? path : "//anon",
        };
    }
}
