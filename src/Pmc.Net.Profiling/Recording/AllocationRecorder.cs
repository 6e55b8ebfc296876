using PmcNet.Counting;
using PmcNet.Interop;
using PmcNet.Profiling.Formats;
using PmcNet.Profiling.Symbols;
using static System.FormattableString;

namespace PmcNet.Profiling.Recording;

/// <summary>
/// Adds up the allocations that a runtime samples, about one for each 100 KiB, and scales them to its own count. From .NET 10 on it picks
/// them at random. Before that it has only ticks, at fixed distances, which a regular pattern of allocations can skew.
/// </summary>
internal sealed class AllocationRecorder : Recorder
{
    private const int Tick = 10, RandomSample = 303, MostFrames = 100, FewSamples = 100;
    private const double MeanDistance = 100 * 1024;

    private readonly Dictionary<int, Allocations> _processes = [];
    private readonly RuntimeListener _listener;
    private readonly CountTarget? _target;
    private readonly CountingThread? _profiledThread;
    private readonly HashSet<int>? _threads;
    private readonly bool _hasStacks;
    private readonly long _startTime, _startCount;
    private long _endTime = long.MaxValue;
    private long? _counted;

    public AllocationRecorder(ProfileOptions options)
    {
        if (options.Scope == CountScope.AsyncFlow)
            throw new ArgumentException("Allocations are profiled by thread or by process, and not by async flow.", nameof(options));

        (_target, _hasStacks) = (options.Target, options.CallStacks);
        _profiledThread = options is { Scope: CountScope.Thread, Target: null } ? CountingThread.Current : null;
        _threads = _profiledThread is not null ? [Pmc.CurrentThreadId] : _target is { Kind: TargetKind.Threads } ? [.. _target.Ids] : null;

        // The ticks also carry the runtime's count, which only another process needs.
        long ticks = _target is null && Environment.Version.Major >= 10 ? 0 : TraceRequest.Collections;
        TraceRequest request =
            TraceRequest.Methods with { Keywords = TraceRequest.Methods.Keywords | TraceRequest.AllocationSampling | ticks };
        _listener = new RuntimeListener(_target, request, process => (_processes[process] = new Allocations(this, process)).Add);
        if (_listener.Failure is { } failure)
        {
            _listener.Dispose();
            throw new PmcException($"The allocations cannot be profiled, because the process does not report them. {failure}");
        }

        (_startTime, _startCount) = (Clock.Now(), ReadCounter());
    }

    public override Task Completion => field ??= Targets.EndOf(_target, () => Volatile.Read(ref _endTime) != long.MaxValue);

    public override void End(CountingThread? caller)
    {
        _counted = _target is null && (_profiledThread is null || caller == _profiledThread) ? ReadCounter() - _startCount : null;
        Volatile.Write(ref _endTime, Clock.Now());
    }

    public override Profile Build()
    {
        Dictionary<int, MethodList> methods = _listener.Finish();
        var tree = new AddressTree();
        List<string> notes = [.. methods.Where(each => each.Value.Gap is not null)
            .Select(each => Invariant($"Allocations of process {each.Key} may be missing. {each.Value.Gap}"))];
        foreach (Allocations process in _processes.Values)
            process.AddTo(tree, notes);
        if (_processes.Count == 0)
            notes.Add("No .NET process was found.");
        if (_profiledThread is not null && _counted is null)
            notes.Add(StoppedElsewhere);

        long samples = _processes.Values.Sum(process => process.Samples);
        if (samples < FewSamples)
        {
            notes.Add(
                "The runtime samples about one allocation in each 100 KiB, so with this few the shares are rough. Profile more work.");
        }

        return new ProfileBuilder(id => new ProcessSymbols(id, Mapping.AllOf(id), methods[id], []) { Label = Invariant($"{id}") }).Build(
            tree, ProfileBuilder.Describe(Profiler.AllocatedBytes, "") with
            {
                Samples = samples,
                LostSamples = _processes.Values.Sum(process => process.Lost),
                Notes = [.. notes.Distinct()],
            });
    }

    public override void Dispose()
    {
        _listener.Dispose();
        base.Dispose();
    }

    private long ReadCounter() =>
        _profiledThread is null ? GC.GetTotalAllocatedBytes(precise: true) : GC.GetAllocatedBytesForCurrentThread();

    /// <summary>The samples of one kind in one process.</summary>
    private sealed class Sampled
    {
        public long Count, Bytes;

        public AddressTree Tree { get; } = new();
    }

    private sealed class Allocations(AllocationRecorder recorder, int process)
    {
        private readonly Sampled _ticks = new(), _random = new();

        public long Lost { get; private set; }

        public long Samples => Best.Count;

        private Sampled Best => _random.Count > 0 ? _random : _ticks;

        public void Add(in TraceEvent e)
        {
            if (recorder._threads?.Contains(e.Thread) == false)
                return;

            Lost += e.LostBefore;
            bool isWithin = e.Time >= recorder._startTime && e.Time <= Volatile.Read(ref recorder._endTime);
            if (!isWithin || e is not { Provider: MethodEvents.RuntimeProvider, Id: Tick or RandomSample })
                return;

            // Before the name of the type come the kind of heap, the runtime's instance and the type's handle. A tick has its amount too.
            ByteCursor payload = e.Payload;
            payload.Take((e.Id == Tick ? 2 : 1) * sizeof(uint) + sizeof(ushort));
            (long bytes, _, string type) = (e.Id == Tick ? payload.Read<long>() : 0, payload.Read<ulong>(), payload.ReadString());
            if (e.Id == RandomSample && Math.Max(payload.TakeWords(2)[1], 1) is var size)
                bytes = (long)(size / (1 - Math.Exp(-(double)size / MeanDistance))); // Its size, over its chance to be picked.

            Sampled sampled = e.Id == Tick ? _ticks : _random;
            ReadOnlySpan<ulong> stack = recorder._hasStacks ? e.Stack : e.Stack[..Math.Min(e.Stack.Length, 1)];
            int node = stack.Length >= MostFrames ? sampled.Tree.Child(AddressTree.Root, Site.CutStacks) : AddressTree.Root;
            for (int i = stack.Length - 1; i >= 0; i--)
                node = sampled.Tree.Child(node, new Site(stack[i] - 1, process));
            sampled.Tree.AddCost(sampled.Tree.Child(node, sampled.Tree.Label(type)), bytes);
            (sampled.Count, sampled.Bytes) = (sampled.Count + 1, sampled.Bytes + bytes);
        }

        public void AddTo(AddressTree all, List<string> notes)
        {
            // A tick's amount is of all threads, so it is no count of some of them.
            Sampled best = Best;
            long total = recorder._counted ?? (recorder._threads is null && _ticks.Count > 0 ? _ticks.Bytes : best.Bytes);
            if (best.Bytes > 0)
                best.Tree.Scale(from: best.Bytes, to: total);
            else if (total > 0)
                all.AddCost(all.Child(AddressTree.Root, Site.NotSampled), total);
            if (best == _ticks && best.Count > 0)
            {
                notes.Add(
                    "Before .NET 10 the runtime samples at fixed distances, so a regular pattern of allocations can skew the shares.");
            }

            if (best.Count >= FewSamples && best.Bytes < total / 2)
                notes.Add($"The samples stood for only {TextReport.Percent(best.Bytes, total)} of the bytes, and were scaled up.");

            int[] places = new int[best.Tree.Nodes.Length];
            for (int i = 0; i < places.Length; i++)
            {
                var (parent, site, self) = best.Tree.Nodes[i];
                site = site.IsLabel ? all.Label($"new {CSharpNames.Type(best.Tree.Labels[(int)site.Address])}") : site;
                all.AddCost(places[i] = all.Child(parent < 0 ? parent : places[parent], site), self);
            }
        }
    }
}
