using PmcNet.Instrumentation;

namespace PmcNet.Scenarios;

/// <summary>The model as the manual describes it, written for plainness: one access at a time, with lists and dictionaries.</summary>
internal sealed class ReferenceModel(SimulationOptions machine, ulong stackPointer)
{
    private readonly Cache _data = new(machine.L1Data), _code = new(machine.L1Instruction), _second = new(machine.L2);
    private readonly Cache _last = new(machine.LastLevel);
    private readonly Dictionary<long, long> _pages = [], _codeLines = [], _sites = [];
    private readonly List<(long Line, long Stride)> _streams = [];
    private readonly Dictionary<long, int> _biases = [];
    private readonly HashSet<long> _varying = [];
    private readonly Dictionary<uint, (uint Hash, int Counter)> _patterns = [];
    private readonly Dictionary<long, (long Target, bool Varies)> _targets = [];
    private readonly Dictionary<uint, (uint Hash, long Target)> _targetPatterns = [];
    private uint _history;

    public long[] Totals { get; } = new long[CounterTotals.Length];

    public void Add(Counter counter, long amount = 1) => Totals[(int)counter] += amount;

    public void Touch(ulong address, int size, MemoryUse use)
    {
        for (long line = (long)(address / 64); line <= (long)((address + (ulong)size - 1) / 64); line++)
        {
            long onStack = line - (long)(stackPointer / 64);
            long placed = use == MemoryUse.Fetch ? MemoryModel.CodeLines + NumberOf(_codeLines, line)
                : onStack * 64 is >= -MemoryModel.StackBelow and < MemoryModel.StackAbove ? MemoryModel.StackLines + onStack
                : line;
            if (!(use == MemoryUse.Fetch ? _code : _data).Holds(placed))
                Miss(placed, use);
        }
    }

    public void Branch(long address, bool isTaken)
    {
        uint hash = HashOf(address), slot = hash >> 32 - BranchModel.PatternBits;
        bool isFirst = _biases.TryAdd(address, isTaken ? 3 : 0);
        if (_biases[address] != (isTaken ? 3 : 0))
            _varying.Add(address);
        if (!_varying.Contains(address))
        {
            Predicted(!(isFirst && isTaken));
            return;
        }

        bool isKnown = _patterns.TryGetValue(slot, out var pattern) && pattern.Hash == hash;
        int counter = isKnown ? pattern.Counter : _biases[address];
        int trained = Math.Clamp(counter + (isTaken ? 1 : -1), 0, 3);
        bool isRight = counter >= 2 == isTaken;
        if (isKnown)
            _patterns[slot] = (hash, trained);
        else
            _biases[address] = trained;
        if (!isKnown && !isRight)
            _patterns[slot] = (hash, isTaken ? 2 : 1);
        _history = _history * 2 + (isTaken ? 1u : 0);
        Predicted(isRight);
    }

    public void Jump(long address, long target)
    {
        uint hash = HashOf(address), slot = hash >> 32 - BranchModel.TargetBits;
        var (predicted, varies) = _targets.GetValueOrDefault(address);
        varies |= predicted != 0 && predicted != target;
        _targets[address] = (target, varies);
        if (varies)
        {
            if (_targetPatterns.TryGetValue(slot, out var pattern) && pattern.Hash == hash)
                predicted = pattern.Target;
            _targetPatterns[slot] = (hash, target);
            _history = _history << 3 ^ (uint)NumberOf(_sites, target) * BranchModel.SaltFactor >> 26;
        }

        Predicted(predicted == target);
    }

    private static long NumberOf(Dictionary<long, long> numbers, long key) =>
        numbers.TryGetValue(key, out long number) ? number : numbers[key] = numbers.Count + 1;

    private uint HashOf(long address) =>
        _history * BranchModel.HistoryFactor + (uint)NumberOf(_sites, address) * BranchModel.SaltFactor;

    private void Predicted(bool isRight)
    {
        Add(Counter.BranchMisses, isRight ? 0 : 1);
        Add(Counter.Cycles, isRight ? 0 : Weights.Misprediction);
    }

    private void Miss(long line, MemoryUse use)
    {
        long physical = NumberOf(_pages, line / 64) * 64 + line % 64;
        int level = _second.Holds(physical) ? 0 : _last.Holds(physical) ? 1 : 2;
        int[] costs = use == MemoryUse.Fetch ? [Weights.CodeFromL2, Weights.CodeFromLastLevel, Weights.CodeFromMemory]
            : use == MemoryUse.Prefetch || IsStreamed(line) ? [Weights.StreamFromL2, Weights.StreamFromLastLevel, Weights.StreamFromMemory]
            : [Weights.DataFromL2, Weights.DataFromLastLevel, Weights.DataFromMemory];
        Add(Counter.Cycles, costs[level]);
        Counter[][] byLevel = use switch
        {
            MemoryUse.Prefetch => [],
            MemoryUse.Fetch => [[Counter.FetchMisses], [Counter.LastLevelAccesses], [Counter.LastLevelMisses]],
            MemoryUse.Store =>
            [
                [Counter.StoreMisses], [Counter.LastLevelAccesses, Counter.LastLevelStores],
                [Counter.LastLevelMisses, Counter.LastLevelStoreMisses],
            ],
            _ =>
            [
                [Counter.LoadMisses], [Counter.LastLevelAccesses, Counter.LastLevelLoads],
                [Counter.LastLevelMisses, Counter.LastLevelLoadMisses],
            ],
        };
        foreach (Counter counter in byLevel.Take(level + 1).SelectMany(counters => counters))
            Add(counter);
    }

    private bool IsStreamed(long line)
    {
        int near = _streams.FindIndex(stream => Math.Abs(line - stream.Line) <= MemoryModel.LongestStride);
        long step = near < 0 ? 0 : line - _streams[near].Line;
        bool isStreamed = Math.Abs(step) == 1 || (step != 0 && step == _streams[near].Stride);
        if (near >= 0 || _streams.Count == MemoryModel.Streams)
            _streams.RemoveAt(near >= 0 ? near : _streams.Count - 1);
        _streams.Insert(0, (line, step));
        return isStreamed;
    }

    private sealed class Cache(CacheGeometry geometry)
    {
        private readonly Dictionary<long, List<long>> _sets = [];

        public bool Holds(long line)
        {
            long index = line % (geometry.Bytes / 64 / geometry.Ways);
            List<long> set = _sets.TryGetValue(index, out List<long> known) ? known : _sets[index] = [];
            bool isHit = set.Remove(line);
            set.Add(line);
            if (set.Count > geometry.Ways)
                set.RemoveAt(0);
            return isHit;
        }
    }
}
