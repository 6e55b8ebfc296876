namespace PmcNet;

/// <summary>What a <see cref="ProcessChange"/> reports. Later releases may add members.</summary>
public enum ProcessChangeKind
{
    /// <summary>Executable memory was mapped. It replaces whatever was at those addresses.</summary>
    Mapping,

    /// <summary>A thread or a process was created. A new process starts with its parent's mappings.</summary>
    Fork,

    /// <summary>A process began to run another program, and lost its mappings.</summary>
    Exec,

    /// <summary>A thread has this name from now on.</summary>
    Name,

    /// <summary>A thread ended.</summary>
    Exit,
}

/// <summary>
/// An event in a sampled process that is needed to symbolise its addresses later, such as a new mapping. See
/// <see cref="SamplingOptions.OnProcessChange"/>.
/// </summary>
public sealed record ProcessChange
{
    internal ProcessChange(ProcessChangeKind kind, long time, int processId, int threadId) =>
        (Kind, Time, ProcessId, ThreadId) = (kind, time, processId, threadId);

    /// <summary>What happened.</summary>
    public ProcessChangeKind Kind { get; }

    /// <summary>The time, on the clock of <see cref="Sample.Time"/>; 0 for mappings and names from before sampling began.</summary>
    public long Time { get; }

    /// <summary>The process; after a fork, the child's.</summary>
    public int ProcessId { get; }

    /// <summary>The thread; after a fork, the new one.</summary>
    public int ThreadId { get; }

    /// <summary>The process that forked. It equals <see cref="ProcessId"/> if only a thread was created.</summary>
    public int ParentProcessId { get; internal init; }

    /// <summary>The thread that forked.</summary>
    public int ParentThreadId { get; internal init; }

    /// <summary>A mapping's path, or a name such as <c>[vdso]</c> or <c>//anon</c>; or the name of the thread or the program.</summary>
    public string Name { get; internal init; } = "";

    /// <summary>Where the mapping starts.</summary>
    public ulong Address { get; internal init; }

    /// <summary>The mapping's length in bytes.</summary>
    public ulong Length { get; internal init; }

    /// <summary>Where in its file the mapping starts.</summary>
    public ulong FileOffset { get; internal init; }

    /// <summary>The inode of the mapped file, or 0.</summary>
    public ulong Inode { get; internal init; }
}
