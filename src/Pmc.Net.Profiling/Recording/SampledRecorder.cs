using System.Globalization;
using PmcNet.Counting;
using PmcNet.Profiling.Symbols;

namespace PmcNet.Profiling.Recording;

/// <summary>Adds up samples by stack, and follows the mappings of the processes that they come from.</summary>
internal sealed class SampledRecorder : Recorder
{
    private readonly AddressTree _tree = new();
    private readonly List<AddressSpace> _spaces = [];
    private readonly Dictionary<int, int> _spaceOfProcess = [];
    private readonly Dictionary<int, ManagedMethods> _attached = [];
    private readonly DirectoryInfo? _traces;
    private readonly CounterInfo _event;
    private readonly SamplingSession? _sampling;
    private readonly CountingThread? _sampledThread;
    private long _samples;
    private bool _hasStrayed;

    public SampledRecorder(string eventName, CounterInfo counter, ProfileOptions options)
    {
        _event = counter;
        _sampledThread = options is { Scope: CountScope.Thread, Target: null } ? CountingThread.Current : null;
        try
        {
            // A process that exits is heard only if we were listening by then.
            if (options.Target?.Launched is { HasStarted: false } command)
            {
                command.ToolEnvironment =
                    ManagedMethods.EnvironmentFor((_traces = Directory.CreateTempSubdirectory("pmc-profile-")).FullName);
            }

            foreach (int process in KnownProcesses(options.Target))
            {
                if (ManagedMethods.TryAttach(process) is { } methods)
                    _attached[process] = methods;
            }

            _sampling = Pmc.StartSampling(eventName, OnSample, new SamplingOptions
            {
                Scope = options.Scope,
                Target = options.Target,
                Frequency = options.Frequency,
                CallChains = options.CallStacks,
                OnProcessChange = OnChange,
            });
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    public long Samples => Volatile.Read(ref _samples);

    public int DistinctStacks => _tree.Nodes.Length;

    public override Task Completion => _sampling!.Completion;

    public override void End(CountingThread? caller)
    {
        _hasStrayed = _sampledThread is not null && caller != _sampledThread;
        _sampling!.Dispose();
    }

    public override Profile Build()
    {
        SamplingSummary summary = _sampling!.Stop();
        List<string> notes = [.. summary.Notes];
        if (summary.Throttled > 0)
        {
            notes.Add(
                "The kernel throttled the sampling, so some time is missing. "
                + "Lower the frequency, or raise kernel.perf_event_max_sample_rate.");
        }

        if (_hasStrayed)
        {
            notes.Add(
                "The profile is of the thread that started it alone, and another stopped it, as happens after an await. "
                + "Set ProfileOptions.Scope to CountScope.Process for the work of all threads.");
        }

        if (_samples == 0)
            notes.Add("No sample was taken. Profile a longer region, or sample more often.");

        Dictionary<string, ElfFile?> files = [];
        return new ProfileBuilder(space => SymbolsOf(space, files))
            .Build(_tree, ProfileBuilder.Describe(_event.Requested.CanonicalName ?? _event.Name, _event.Unit) with
            {
                Samples = _samples,
                LostSamples = summary.Lost,
                Notes = [.. notes],
            });
    }

    public override void Dispose()
    {
        foreach (ManagedMethods methods in _attached.Values)
            methods.Dispose();
        _traces?.Delete(recursive: true);
        base.Dispose();
    }

    private static IEnumerable<int> KnownProcesses(CountTarget? target) => target switch
    {
        null => [Environment.ProcessId],
        { Kind: TargetKind.Processes } => target.Ids,
        { Launched.HasStarted: true } => [target.Launched.ProcessId],
        _ => [],
    };

    private void OnSample(in Sample sample)
    {
        if (sample.Kind != SampleKind.Threshold)
            return;

        _samples++;
        int space = SpaceOf(sample.ProcessId ?? Environment.ProcessId);
        if (sample.CallChain.IsEmpty)
            _tree.Add([sample.InstructionPointer], sample.IsKernelMode ? 1 : 0, space, sample.Period);
        else
            _tree.Add(sample.CallChain, sample.KernelFrames, space, sample.Period);
    }

    private void OnChange(ProcessChange change)
    {
        if (change.Kind == ProcessChangeKind.Mapping)
        {
            _spaces[SpaceOf(change.ProcessId)].Mappings[change.Address] =
                new Mapping(change.Address, change.Length, change.FileOffset, change.Name);
        }
        else if (change.Kind == ProcessChangeKind.Exec)
        {
            NewSpace(change.ProcessId, []);
        }
        else if (change.Kind == ProcessChangeKind.Fork && change.ParentProcessId != change.ProcessId)
        {
            NewSpace(change.ProcessId, new(_spaces[SpaceOf(change.ParentProcessId)].Mappings));
        }
    }

    private int SpaceOf(int process) => _spaceOfProcess.TryGetValue(process, out int space) ? space : NewSpace(process, []);

    private int NewSpace(int process, Dictionary<ulong, Mapping> mappings)
    {
        _spaces.Add(new AddressSpace(process, mappings));
        return _spaceOfProcess[process] = _spaces.Count - 1;
    }

    private ProcessSymbols SymbolsOf(int index, Dictionary<string, ElfFile?> files)
    {
        var (process, recorded) = _spaces[index];

        // What lives under that id now may have run another program when it was sampled.
        if (_spaceOfProcess[process] != index)
            return new ProcessSymbols(0, recorded.Values, [], files);

        Mapping[] mappings = [.. recorded.Values, .. ProcFiles.MappingsOf(process)];
        List<Symbol> methods = [];
        if (_traces is not null && Path.Combine(_traces.FullName, process.ToString(CultureInfo.InvariantCulture)) is var path
            && File.Exists(path))
        {
            using var trace = new FileStream(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite | FileShare.Delete);
            methods = ManagedMethods.Parse(trace);
        }

        if (!_attached.ContainsKey(process)
            && Array.Exists(mappings, mapping => mapping.Path.Contains("coreclr") || mapping.Path.Contains("doublemapper"))
            && Directory.Exists(FormattableString.Invariant($"/proc/{process}")) && ManagedMethods.TryAttach(process) is { } late)
        {
            _attached[process] = late;
        }

        return new ProcessSymbols(process, mappings, [.. methods, .. _attached.GetValueOrDefault(process)?.Finish() ?? []], files);
    }

    /// <summary>One program's run in one process: an exec or a fork begins another.</summary>
    private sealed record AddressSpace(int Process, Dictionary<ulong, Mapping> Mappings);
}
