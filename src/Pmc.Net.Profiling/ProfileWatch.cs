using System.Runtime.InteropServices;
using PmcNet.Interop;
using PmcNet.Perf;
using PmcNet.Profiling.PerfFiles;
using PmcNet.Profiling.Recording;
using PmcNet.Profiling.Symbols;
using PmcNet.Sampling;

namespace PmcNet.Profiling;

/// <summary>Sampling that goes on while profiles are taken from it. See <see cref="Profiler.Watch"/>.</summary>
public sealed class ProfileWatch : IDisposable
{
    private const int MostFilesKept = 512;

    private readonly object _adding = new(), _taking = new();
    private readonly Dictionary<int, WatchedProcess> _byNumber = [], _byId = [];
    private readonly Dictionary<string, ElfFile?> _files = [];
    private readonly ProcessRoots _roots = new();
    private readonly SamplingSession _sampling;
    private readonly CounterInfo _event;
    private KernelSymbols? _kernel;
    private Batch _batch = new();
    private int _nextNumber;
    private bool _isDisposed;

    internal ProfileWatch(string eventName, CounterInfo counter, ProfileOptions options)
    {
        _event = counter;
        _sampling = RawSampling.Start(eventName, options, new Receiver(this), Apply);
    }

    /// <summary>Completes when the process or command that is watched has ended.</summary>
    public Task TargetEnded => _sampling.Completion;

    /// <summary>The profile of the samples since the last call. It may wait a moment for the names of new methods.</summary>
    public Profile Take()
    {
        lock (_taking)
        {
            ObjectDisposedException.ThrowIf(_isDisposed, this);
            Batch batch;
            Dictionary<int, (WatchedProcess Process, Mapping[] Mappings)> sampled;
            WatchedProcess[] gone;
            lock (_adding)
            {
                (batch, _batch) = (_batch, new Batch());
                sampled = batch.Processes.ToDictionary(process => process.Number, process => (process, process.Mappings.Values.ToArray()));
                gone = [.. _byNumber.Values.Where(process => _byId.GetValueOrDefault(process.Id) != process || !Tasks.Exists(process.Id))];
                foreach (WatchedProcess process in gone)
                {
                    _byNumber.Remove(process.Number);
                    if (_byId.GetValueOrDefault(process.Id) == process)
                        _byId.Remove(process.Id);
                }
            }

            if (sampled.Values.Any(each => each.Process.IsReporting))
                Thread.Sleep(MethodSession.ReportingDelay);
            if (_files.Count > MostFilesKept)
                _files.Clear();

            ILookup<int, ulong> addresses = batch.Tree.Nodes.ToArray().ToLookup(node => node.Site.Process, node => node.Site.Address);
            var builder = new ProfileBuilder(number => SymbolsOf(sampled[number].Process, sampled[number].Mappings, addresses[number]))
            {
                OpenKernel = () => _kernel ??= new KernelSymbols(),
            };
            ProfileData description = ProfileBuilder.Describe(_event.Requested.CanonicalName ?? _event.Name, _event.Unit);
            Profile profile = builder.Build(batch.Tree, description with
            {
                Samples = batch.Samples,
                LostSamples = batch.Lost,
                Notes = batch.WasThrottled ? [$"{Markers.ThrottledNote}, so the total is too low. Sample less often."] : [],
            });
            Array.ForEach(gone, process => process.Dispose());
            return profile;
        }
    }

    /// <summary>Stops sampling.</summary>
    public void Dispose()
    {
        lock (_taking)
        {
            _isDisposed = true;
            _sampling.Dispose();
            _roots.Dispose();
            foreach (WatchedProcess process in _byNumber.Values)
                process.Dispose();
        }
    }

    private ProcessSymbols SymbolsOf(WatchedProcess process, Mapping[] mappings, IEnumerable<ulong> addresses) =>
        process.Name(mappings, addresses, _files, _roots.Of(process.Id) ?? ProcessRoot.Own);

    private WatchedProcess ProcessOf(int id) => _byId.GetValueOrDefault(id) ?? Begin(id, []);

    private WatchedProcess Begin(int id, Dictionary<ulong, Mapping> mappings)
    {
        var process = new WatchedProcess(id, _nextNumber++ & int.MaxValue, mappings);
        return _byNumber[process.Number] = _byId[id] = process;
    }

    private void Apply(ProcessChange change)
    {
        lock (_adding)
        {
            if (change.Kind == ProcessChangeKind.Mapping)
                ProcessOf(change.ProcessId).Mappings[change.Address] = Mapping.Of(change);
            else if (change.Kind == ProcessChangeKind.Exec)
                Begin(change.ProcessId, []);
            else if (change.Kind == ProcessChangeKind.Fork && change.ParentProcessId != change.ProcessId)
                Begin(change.ProcessId, new(ProcessOf(change.ParentProcessId).Mappings));
        }
    }

    private sealed class Batch
    {
        public long Samples, Lost;
        public bool WasThrottled;

        public AddressTree Tree { get; } = new();

        public HashSet<WatchedProcess> Processes { get; } = [];
    }

    /// <summary>Takes the kernel's own records, since only they tell in which profile a loss falls.</summary>
    private sealed class Receiver(ProfileWatch watch) : IRawRecords
    {
        private readonly ulong[] _frames = new ulong[FileSample.MaxFrames];
        private Dictionary<ulong, RecordedEvent> _events = [];

        public bool WantsSwitches => false;

        public void Open(IReadOnlyList<RawEvent> events) =>
            _events = events.SelectMany(e => e.Ids, (e, id) => (id, new RecordedEvent(e.Attr, []))).ToDictionary();

        public void Handle(Record record)
        {
            lock (watch._adding)
            {
                Batch batch = watch._batch;
                batch.WasThrottled |= record.Type == PerfRecordType.Throttle;
                batch.Lost += record.Type == PerfRecordType.Lost ? RecordParser.ParseLost(record) ?? 0 : 0;
                if (record.Type != PerfRecordType.Sample || !_events.TryGetValue(record.Words[1], out RecordedEvent? e))
                    return;

                var sample = new FileSample(new FileRecord(MemoryMarshal.AsBytes(record.Words), 0) { Event = e });
                WatchedProcess process = watch.ProcessOf(sample.ProcessId);
                int count = sample.CopyFrames(_frames, out int kernelFrames);
                long cost = watch._event.IsTime ? Math.Max(sample.Period, SampledRecorder.ShortestClockPeriod) : sample.Period;
                batch.Tree.Add(_frames.AsSpan(0, count), kernelFrames, process.Number, cost);
                batch.Processes.Add(process);
                batch.Samples++;
            }
        }
    }
}
