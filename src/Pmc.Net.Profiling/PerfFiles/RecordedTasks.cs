using System.Collections.Immutable;
using PmcNet.Interop;
using PmcNet.Profiling.Symbols;
using static System.FormattableString;

namespace PmcNet.Profiling.PerfFiles;

/// <summary>A thread, for as long as it has one name.</summary>
internal sealed record RecordedThread(int ProcessId, int Id, string Name);

/// <summary>A process's code, for as long as no address changes its meaning.</summary>
/// <param name="processId">The process.</param>
/// <param name="origin">The process whose runtime compiled its managed code, and when that began to run its program.</param>
internal sealed class RecordedSpace(int processId, (int Process, long Began) origin)
{
    public int ProcessId => processId;

    public (int Process, long Began) Origin => origin;

    /// <summary>In order of address, and none overlapping. A fork shares the list.</summary>
    public ImmutableList<Mapping> Mappings { get; set; } = [];

    /// <summary>Its index among the spaces that samples refer to, or -1.</summary>
    public int Number { get; set; } = -1;

    public Mapping? Find(ulong address) =>
        FirstEndingAfter(address) is var at && at < Mappings.Count && Mappings[at].Start <= address ? Mappings[at] : null;

    public int FirstEndingAfter(ulong address)
    {
        (int low, int high) = (0, Mappings.Count);
        while (low < high)
        {
            int middle = (low + high) / 2;
            (low, high) = Mappings[middle].End <= address ? (middle + 1, high) : (low, middle);
        }

        return low;
    }

    /// <summary>Cuts away what the mapping covers of earlier ones. Returns whether an address of a file gets another meaning.</summary>
    public bool Add(Mapping added)
    {
        bool replacesFile = false;
        int at = FirstEndingAfter(added.Start);
        while (at < Mappings.Count && Mappings[at] is var old && old.Start < added.End)
        {
            replacesFile |= (old.IsOfFile || added.IsOfFile)
                && (old.Path, old.BuildId, old.Start - old.FileOffset) != (added.Path, added.BuildId, added.Start - added.FileOffset);
            Mappings = Mappings.RemoveAt(at);
            if (old.End > added.End)
                Mappings = Mappings.Insert(at, old.From(added.End));
            if (old.Start < added.Start)
                Mappings = Mappings.Insert(at++, old with { Length = added.Start - old.Start });
        }

        Mappings = Mappings.Insert(at, added);
        return replacesFile;
    }
}

/// <summary>Follows a recording's threads and processes through the records that report their changes.</summary>
internal sealed class RecordedTasks
{
    /// <summary>The inode that marks anonymous memory as a .NET runtime's code. See <see cref="SampleFileWriter"/>.</summary>
    public const ulong ManagedInode = 1;

    private readonly Dictionary<int, RecordedThread> _threads = [];
    private readonly Dictionary<int, RecordedSpace> _processes = [];

    /// <summary>The spaces that samples refer to, by their numbers.</summary>
    public List<RecordedSpace> Sampled { get; } = [];

    /// <summary>The kernel's image and its modules.</summary>
    public RecordedSpace Kernel { get; } = new(-1, default);

    /// <summary>The functions that the kernel generated, such as BPF programs.</summary>
    public Dictionary<ulong, Symbol> KernelFunctions { get; } = [];

    public RecordedThread ThreadOf(int process, int thread) =>
        _threads.TryGetValue(thread, out RecordedThread? known) && known.ProcessId == process ? known
        : SetName(process, thread, thread == 0 ? "swapper" : Invariant($":{thread}"));

    public string NameOf(int thread) => _threads.GetValueOrDefault(thread)?.Name ?? (thread == 0 ? "swapper" : Invariant($":{thread}"));

    /// <summary>The number of the space that a process has now.</summary>
    public int SpaceOf(int process)
    {
        RecordedSpace space = Current(process);
        if (space.Number < 0)
        {
            space.Number = RequireRoom(Sampled.Count);
            Sampled.Add(space);
        }

        return space.Number;
    }

    public void Apply(in FileRecord record)
    {
        ByteCursor body = record.Body;
        switch (record.Type)
        {
            case PerfRecordType.Mmap or PerfRecordType.Mmap2:
                Map(record);
                break;
            case PerfRecordType.Comm:
                RecordedThread named = SetName(body.Read<int>(), body.Read<int>(), body.ReadUtf8());
                if ((record.Misc & PerfSampling.CommByExec) != 0)
                    _processes[named.ProcessId] = new RecordedSpace(named.ProcessId, (named.ProcessId, record.Time));
                break;
            case PerfRecordType.Fork:
                (int process, int parent, int thread, int parentThread) =
                    (body.Read<int>(), body.Read<int>(), body.Read<int>(), body.Read<int>());
                SetName(process, thread, _threads.GetValueOrDefault(parentThread)?.Name ?? Invariant($":{thread}"));
                if (process != parent && (record.Misc & PerfSampling.ForkWithoutMappings) == 0)
                    _processes[process] = new RecordedSpace(process, Current(parent).Origin) { Mappings = Current(parent).Mappings };
                break;
            case PerfRecordType.KernelSymbol when KernelFunctions.Count < PerfFormat.MaxTasks:
                (ulong start, uint length, _, string name) = (body.Read<ulong>(), body.Read<uint>(), body.Read<uint>(), body.ReadUtf8());
                KernelFunctions[start] = new Symbol(start, length, () => new FrameData(name, "bpf", FrameKind.Kernel));
                break;
        }
    }

    private static int RequireRoom(int count) => count < PerfFormat.MaxTasks ? count
        : throw new FormatException($"it has more than the {PerfFormat.MaxTasks} threads or programs that can be read");

    private RecordedThread SetName(int process, int thread, string name)
    {
        RequireRoom(_threads.Count);
        return _threads[thread] = new RecordedThread(process, thread, name);
    }

    private RecordedSpace Current(int process)
    {
        if (_processes.TryGetValue(process, out RecordedSpace? known))
            return known;
        RequireRoom(_processes.Count);
        return _processes[process] = new RecordedSpace(process, (process, 0));
    }

    private void Map(in FileRecord record)
    {
        const int IdentityBytes = 24;
        ByteCursor body = record.Body;
        (int process, _, ulong start, ulong length) = (body.Read<int>(), body.Read<int>(), body.Read<ulong>(), body.Read<ulong>());
        (ulong offset, string? buildId, ulong inode) = (body.Read<ulong>(), null, 0);
        if (record.Type == PerfRecordType.Mmap2)
        {
            ReadOnlySpan<byte> identity = body.Take(IdentityBytes);
            if ((record.Misc & PerfSampling.MappingHasBuildId) == 0)
                inode = BitConverter.ToUInt64(identity[sizeof(ulong)..]);
            else if (identity[0] > 0)
                buildId = BuildIds.Format(identity.Slice(sizeof(uint), Math.Min((int)identity[0], PerfFormat.BuildIdBytes)));
            body.Take(2 * sizeof(uint)); // Its protection and flags.
        }

        string path = body.ReadUtf8();
        path = path == PerfFormat.Anonymous && inode == ManagedInode ? Mapping.RuntimeCode : path;
        var mapping = new Mapping(start, Math.Min(length, ~start), offset, path) { BuildId = buildId };
        int mode = record.Misc & PerfSampling.ModeMask;
        if (mapping.Length == 0 || mode >= PerfSampling.HypervisorMode || (record.Misc & PerfSampling.DataMapping) != 0)
            return;

        RecordedSpace space = mode == PerfSampling.KernelMode ? Kernel : Current(process);
        ImmutableList<Mapping> before = space.Mappings;
        if (space.Add(mapping) && space.Number >= 0)
        {
            // Earlier samples keep the code that was there then.
            _processes[process] = new RecordedSpace(process, space.Origin) { Mappings = space.Mappings };
            space.Mappings = before;
        }
    }
}
