using PmcNet.Instrumentation;

namespace PmcNet.Profiling.Recording;

/// <summary>A copy of a <see cref="CallRecord"/>.</summary>
/// <param name="Key">Its key.</param>
/// <param name="Count">Its count.</param>
/// <param name="Target">The number of the context that it leads to, or -1.</param>
/// <param name="IsLastFold">It is the edge of a folded call in which the profile ended.</param>
internal readonly record struct ContextRecord(ulong Key, long Count, int Target, bool IsLastFold)
{
    /// <summary>Its place among the tree's records.</summary>
    public int Number { get; init; }

    public ulong Address => Key & CallRecord.AddressMask;

    /// <summary>A block's number of instructions.</summary>
    public int Length => (byte)(Key >> CallRecord.LengthShift);

    public bool IsBlock => Kind < RecordKind.Edge;

    public bool IsCharge => Kind == RecordKind.Charge;

    /// <summary>The kind of an edge, or null.</summary>
    public Entrance? Edge => Kind == RecordKind.Edge ? (Entrance)(Length / 2) : null;

    private RecordKind Kind => (RecordKind)(Key >> CallRecord.KindShift);
}

/// <summary>A <see cref="CallTree"/>'s records, sorted by context. Its thread may still be adding to it.</summary>
internal sealed unsafe class ContextRecords
{
    private readonly CallTree* _tree;
    private readonly List<ContextRecord>?[] _records;

    /// <param name="tree">It must stay mapped while this object is in use.</param>
    /// <param name="openFold">The instructions so far of a folded call that has not returned.</param>
    public ContextRecords(CallTree* tree, long openFold = 0)
    {
        const int BucketsPerContext = CallTree.ContextBytes / sizeof(ulong);
        _tree = tree;
        _records = new List<ContextRecord>?[tree->ContextCount];
        var buckets = (CallRecord**)((byte*)tree->Origin + CallTree.BucketsAt);
        for (int bucket = 0; bucket < Count * BucketsPerContext + CallTree.BucketsOfAddresses; bucket++)
        {
            for (CallRecord* record = buckets[bucket]; record != null; record = record->Next)
            {
                int context = (bucket - (CallTree.BucketOf(record->Key) - CallTree.BucketsAt) / sizeof(ulong)) / BucketsPerContext;
                long target = record->Target == null ? -1 : record->Target - tree->Origin;
                long count = record->Count + (record == tree->Fold ? openFold : 0);
                var copy = new ContextRecord(record->Key, count, target < Count ? (int)target : -1, record == tree->LastFold)
                {
                    Number = (int)(record - tree->Records),
                };
                if (context < Count)
                    (_records[context] ??= []).Add(copy);
            }
        }
    }

    /// <summary>The number of contexts.</summary>
    public int Count => _records.Length;

    /// <summary>All the instructions that were recorded.</summary>
    public long Instructions => _records.Sum(records => records?.Sum(record => record.Edge switch
    {
        null when record.IsBlock => record.Count * record.Length,
        Entrance.Guest => record.Count,
        _ => 0,
    }) ?? 0);

    public IReadOnlyList<ContextRecord> this[int context] => _records[context] ?? [];

    /// <summary>Empties the contexts that are entered from certain addresses, and all below them.</summary>
    public void DropCallsFrom(Func<ulong, bool> isUnwanted)
    {
        bool[] isDropped = new bool[Count];
        for (int context = 0; context < Count; context++)
        {
            isDropped[context] = HasCaller(context) && CallerOf(context) is var (caller, site) && (isDropped[caller] || isUnwanted(site));
            _records[context] = isDropped[context] ? null : _records[context];
        }
    }

    /// <summary>Keeps the tree's shape, and sets every count to 0 but those given, by the records' numbers.</summary>
    public void Recount(IReadOnlyDictionary<int, long> counts)
    {
        foreach (List<ContextRecord>? records in _records)
        {
            for (int i = 0; i < records?.Count; i++)
                records[i] = records[i] with { Count = counts.GetValueOrDefault(records[i].Number) };
        }
    }

    public Entrance EntranceOf(int context) => _tree->Origin[context].Entrance;

    public bool HasCaller(int context) => EntranceOf(context) is not (Entrance.Root or Entrance.Folded);

    /// <summary>A context's caller, which has a lower number, and the address of its call.</summary>
    public (int Context, ulong Site) CallerOf(int context) =>
        ((int)(_tree->Origin[context].Parent - _tree->Origin), _tree->Origin[context].Site);
}
