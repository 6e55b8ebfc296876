using PmcNet.Interop;

namespace PmcNet.Perf;

internal interface IRecordHandler
{
    void Handle(Record record);
}

/// <summary>
/// The rings of a session, read together in order of time. Events on the same CPU or thread share one where the kernel allows it.
/// </summary>
internal sealed unsafe class RingBuffers(Kernel kernel) : IDisposable
{
    private readonly List<MappingHandle> _mappings = [];
    private readonly List<RingReader> _readers = [];
    private readonly PriorityQueue<RingReader, long> _next = new();

    /// <summary>The bytes that each ring holds.</summary>
    public int Size { get; private set; }

    public long Damaged => _readers.Sum(reader => reader.Damaged);

    public bool WasCrowded => _readers.Exists(reader => reader.WasCrowded);

    /// <summary>Gives the events their rings, as large as locked memory allows up to <paramref name="size"/>, or says why not.</summary>
    public Reason? Map(IEnumerable<KernelGroup> events, int size)
    {
        KernelGroup[][] sharing =
            [.. events.GroupBy(e => e.Target.Cpu >= 0 ? e.Target.Cpu : ~e.Target.ThreadId).Select(ring => ring.ToArray())];
        for (Size = size; TryMap(sharing) is not 0 and int errno; Size /= 2)
        {
            Dispose();
            if (errno is not (Errno.EPERM or Errno.ENOMEM) || Size <= Environment.SystemPageSize)
                return Refusals.OfMapping(errno);
        }

        foreach (MappingHandle mapping in _mappings)
        {
            Add(
                new RingReader(
                    (PerfEventMmapPage*)mapping.Address, (ulong*)(mapping.Address + Environment.SystemPageSize), Size / sizeof(ulong)));
        }

        return null;
    }

    public void Add(RingReader reader) => _readers.Add(reader);

    /// <summary>Delivers the records written so far, in time order. Later ones wait, so the call always ends.</summary>
    /// <param name="handler">Takes each record.</param>
    /// <param name="isFinal">No more will come, so none is held back.</param>
    public void Drain(IRecordHandler handler, bool isFinal = false)
    {
        // Records newer than this wait for the next call, because an earlier one may reach a ring that was already checked.
        long horizon = isFinal || _readers.Count == 1 ? long.MaxValue : Clock.Now();
        foreach (RingReader reader in _readers)
        {
            reader.Refresh();
            if (reader.Peek(out long time) && (time <= horizon || reader.IsLeftOver))
                _next.Enqueue(reader, time);
        }

        while (_next.TryDequeue(out RingReader? reader, out _))
        {
            long rival = _next.TryPeek(out _, out long earliest) ? earliest : long.MaxValue, time;
            bool isDue;
            do
            {
                handler.Handle(reader.Take());
                reader.Release();
                isDue = reader.Peek(out time) && (time <= horizon || reader.IsLeftOver);
            }
            while (isDue && time <= rival);

            if (isDue)
                _next.Enqueue(reader, time);
        }
    }

    public void Dispose()
    {
        _mappings.ForEach(mapping => mapping.Dispose());
        _mappings.Clear();
        _readers.Clear();
    }

    private int TryMap(KernelGroup[][] sharing)
    {
        foreach (KernelGroup[] place in sharing)
        {
            // Older kernels keep a thread's software and hardware events in separate contexts, and refuse to share a ring between them.
            List<KernelGroup> owners = [];
            foreach (KernelGroup writer in place)
            {
                if (owners.Exists(owner => kernel.Control(writer.Leader, PerfSampling.SetOutput, owner.Leader.Number) == 0))
                    continue;

                // Only a writable mapping makes the kernel respect the tail, and drop new records in place of overwriting old ones.
                nuint length = (nuint)Size + (nuint)Environment.SystemPageSize;
                _mappings.Add(kernel.Map(writer.Leader, length, Libc.PROT_READ | Libc.PROT_WRITE));
                if (_mappings[^1].IsInvalid)
                    return _mappings[^1].Errno;
                owners.Add(writer);
            }
        }

        return 0;
    }
}
