using System.Runtime.InteropServices;
using PmcNet.Counting;
using PmcNet.Interop;
using PmcNet.Perf;
using PmcNet.Profiling.Formats;
using PmcNet.Sampling;
using static System.FormattableString;

namespace PmcNet.Profiling.Recording;

/// <summary>
/// Adds up the time from each switch out of a thread to its switch in. The stack comes from a sample of <c>context-switches</c>, which
/// the kernel writes just before the switch's own record, and only if kernel mode may be sampled.
/// </summary>
internal sealed class OffCpuRecorder : Recorder, IRawRecords
{
    private const string StackEvent = "context-switches:k:ebs=1";
    private const int TaskWord = 3, ChainLengthWord = 7;

    private readonly AddressTree _tree = new();
    private readonly AddressSpaces _spaces = new();
    private readonly StackUnwinder _unwinder;
    private readonly Dictionary<int, Watched> _threads = [];
    private readonly List<ulong> _frames = [];
    private readonly SamplingSession _sampling;
    private readonly CountingThread? _profiledThread;
    private readonly List<string> _notes = [];
    private readonly int _maxFrames = SampledRecorder.KernelMaxFrames;
    private readonly bool _hasStacks;
    private long _waits, _cutTime, _endTime;

    private OffCpuRecorder(ProfileOptions options)
    {
        _unwinder = new StackUnwinder(_spaces);
        _profiledThread = options is { Scope: CountScope.Thread, Target: null } ? CountingThread.Current : null;
        try
        {
            string? refusal = options.CallStacks ? WhyNoStacks() : null;
            if (refusal is not null)
                _notes.Add($"The time is by thread and has no stacks, because those are sampled inside the kernel. {refusal}");
            if (_hasStacks = options.CallStacks && refusal is null)
                _spaces.ListenTo(options.Target);
            _sampling =
                RawSampling.Start(_hasStacks ? StackEvent : RawSampling.NoEvent, options with { CallStacks = _hasStacks }, this, Apply);
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    public bool WantsSwitches => true;

    public int UserStackBytes => _hasStacks && RuntimeInformation.ProcessArchitecture == Architecture.X64 ? StackUnwinder.StackBytes : 0;

    public override Task Completion => _sampling.Completion;

    public static Recorder Start(ProfileOptions options)
    {
        Targets.RequireAllSwitches(options.Target);
        try
        {
            return new OffCpuRecorder(options);
        }
        catch (PmcException refusal) when (refusal.Cause != UnavailableCause.NoSuchTarget
            && SchedulerTotals.TryStart(options, refusal) is { } totals)
        {
            return totals;
        }
    }

    public static string LabelOf(int thread, string? name) => Invariant($"[thread {thread} {name}").TrimEnd() + "]";

    public void Handle(Record record)
    {
        if (record.Type == PerfRecordType.Sample)
        {
            TakeStack(record.Words);
        }
        else if (ThreadSwitch.Of(record) is { Thread: > 0 } change && ThreadOf(change.Thread) is { HasEnded: false } thread)
        {
            if (change.IsOut)
                BeginWait(thread, change);
            else
                EndWait(thread, change.Time);
        }
        else if (record.Type == PerfRecordType.Lost)
        {
            // Any thread may have run meanwhile.
            foreach (Watched each in _threads.Values)
                (each.Stack, each.Wait) = (null, null);
        }
    }

    public override void End(CountingThread? caller)
    {
        _endTime = Clock.Now();
        if (_profiledThread is not null && caller != _profiledThread)
            _notes.Add(StoppedElsewhere);
        _sampling.Dispose();
    }

    public override Profile Build()
    {
        SamplingSummary summary = _sampling.Stop();
        long lost = summary.Lost + summary.LostProcessChanges;
        if (lost > 0)
            _notes.Add(Invariant($"The kernel dropped {lost:N0} records, so some waits are missing. Without call stacks, fewer are lost."));

        // A wait that is still under way counts up to now. After a loss at the very end, it may have been over long ago.
        foreach (Watched thread in _threads.Values.Where(_ => lost == 0))
            EndWait(thread, _endTime);
        if (_cutTime > 0)
        {
            _notes.Add($"{TextReport.Amount(_cutTime, "ns")} have stacks whose outer frames are missing, and are listed under "
                + Invariant($"{Markers.CutStacks}. At most {StackUnwinder.StackBytes >> 10} KiB of a stack are unwound."));
        }

        ProfileData description = ProfileBuilder.Describe(Profiler.OffCpu, "ns");
        return new ProfileBuilder(_spaces.SymbolsOf)
            .Build(_tree, description with { Samples = _waits, LostSamples = summary.Lost, Notes = [.. _notes] });
    }

    public override void Dispose()
    {
        _spaces.Dispose();
        base.Dispose();
    }

    private static string? WhyNoStacks()
    {
        using CountRegion probe =
            Pmc.StartCount("context-switches:k", new CountOptions { Target = CountTarget.Threads(Pmc.CurrentThreadId) });
        return probe.StopCount()[0] is { HasValue: false } refused ? refused.Reason : null;
    }

    private Watched ThreadOf(int id) => CollectionsMarshal.GetValueRefOrAddDefault(_threads, id, out _) ??= new Watched();

    private void Apply(ProcessChange change)
    {
        _spaces.Apply(change);
        if (change.Kind == ProcessChangeKind.Mapping && !Symbols.Mapping.Of(change).IsManaged)
            _unwinder.Forget();
        else if (change.Kind == ProcessChangeKind.Fork)
            _threads[change.ThreadId] = new Watched { Name = ThreadOf(change.ParentThreadId).Name };
        else if (change.Kind == ProcessChangeKind.Exit)
            _threads[change.ThreadId] = new Watched { HasEnded = true };
        else if (change.Kind is ProcessChangeKind.Name or ProcessChangeKind.Exec)
            _threads[change.ThreadId] = ThreadOf(change.ThreadId) with { Name = change.Name, HasEnded = false, Label = null };
    }

    /// <summary>After the call chain come a word that says whether there are registers, these, and the stack between two sizes.</summary>
    private void TakeStack(ReadOnlySpan<ulong> words)
    {
        var body = new ByteCursor(MemoryMarshal.AsBytes(words[ChainLengthWord..]));
        ReadOnlySpan<ulong> chain = body.TakeWords(body.ReadCount<ulong>(sizeof(ulong)));

        // Nothing marks a chain as cut, so one that reaches the limit is taken to be. It has a marker for each of the two modes.
        bool isWhole = chain.Length - chain.Count(PerfSampling.KernelContext) - 1 < _maxFrames;
        chain = chain.IndexOf(PerfSampling.UserContext) is >= 0 and int user ? chain[(user + 1)..] : [];
        if (chain.IsEmpty || (int)(words[TaskWord] >> 32) <= 0)
            return;

        const ulong Is64Bit = 2;
        int space = _spaces.IndexOf((int)words[TaskWord]);
        _frames.Clear();
        if (UserStackBytes > 0 && body.Read<ulong>() == Is64Bit)
        {
            ReadOnlySpan<ulong> registers = body.TakeWords(3), stack = body.TakeWords(body.ReadCount<ulong>(1) / sizeof(ulong));
            stack = stack.IsEmpty ? stack : stack[..(int)Math.Min(body.Read<ulong>() / sizeof(ulong), (ulong)stack.Length)];
            isWhole = _unwinder.Unwind(space, registers, stack, isWhole ? chain[1..] : [], _frames);
        }
        else
        {
            _frames.AddRange(chain);
        }

        ThreadOf((int)(words[TaskWord] >> 32)).Stack = (_tree.Add(CollectionsMarshal.AsSpan(_frames), 0, space, 0, !isWhole), !isWhole);
    }

    private void BeginWait(Watched thread, ThreadSwitch change)
    {
        (int caller, bool isCut) = thread.Stack
            ?? (thread.Label ??= _tree.Child(AddressTree.Root, _tree.Label(LabelOf(change.Thread, thread.Name))), false);
        int node = _tree.Child(caller, _tree.Label(change.IsPreempted ? Markers.Preempted : Markers.Blocked));
        (thread.Stack, thread.Wait) = (null, (node, change.Time, isCut));
    }

    private void EndWait(Watched thread, long time)
    {
        if (thread.Wait is not var (node, since, isCut) || time < since)
            return;
        _tree.AddCost(node, time - since);
        (thread.Wait, _waits, _cutTime) = (null, _waits + 1, _cutTime + (isCut ? time - since : 0));
    }

    private sealed record Watched
    {
        public string? Name { get; init; }

        public bool HasEnded { get; init; }

        /// <summary>The node that stands for the thread where it has no stack.</summary>
        public int? Label { get; set; }

        /// <summary>The stack of the switch whose record comes next.</summary>
        public (int Node, bool IsCut)? Stack { get; set; }

        public (int Node, long Since, bool IsCut)? Wait { get; set; }
    }
}
