namespace PmcNet.Events;

/// <summary>The generic cache events, spelt as a cache, then an operation and a result in either order: <c>LLC-load-misses</c>.</summary>
internal static class CacheEvents
{
    private const int Load = 1, Store = 2, Prefetch = 4;

    // In each list of spellings the first is the usual one, and an index is the kernel's number.
    private static readonly (string[] Names, int Operations, string Title)[] Caches =
    [
        (["L1-dcache", "l1-d", "l1d", "L1-data"], Load | Store | Prefetch, "level 1 data cache"),
        (["L1-icache", "l1-i", "l1i", "L1-instruction"], Load | Prefetch, "level 1 instruction cache"),
        (["LLC", "L2"], Load | Store | Prefetch, "last-level cache"),
        (["dTLB", "d-tlb", "Data-TLB"], Load | Store | Prefetch, "data TLB"),
        (["iTLB", "i-tlb", "Instruction-TLB"], Load, "instruction TLB"),
        (["branch", "bpu", "btb", "bpc"], Load, "branch predictor"),
        (["node"], Load | Store | Prefetch, "local memory node"),
    ];

    private static readonly string[][] Operations =
        [["loads", "load", "read"], ["stores", "store", "write"], ["prefetches", "prefetch", "speculative-read", "speculative-load"]];

    private static readonly string[][] Results = [["refs", "Reference", "ops", "access"], ["misses", "miss"]];

    public static IEnumerable<GenericEvent> All =>
        from cache in Enumerable.Range(0, Caches.Length)
        from operation in Enumerable.Range(0, Operations.Length)
        where (Caches[cache].Operations & (1 << operation)) != 0
        from result in Enumerable.Range(0, Results.Length)
        select Create(cache, operation, result);

    public static GenericEvent? Find(uint config) => All.FirstOrDefault(e => e.Config == config);

    public static GenericEvent? Find(string name, bool exactly = false)
    {
        for (int cache = 0; cache < Caches.Length; cache++)
        {
            ReadOnlySpan<char> rest = name;
            if (!TakeWord(ref rest, Caches[cache].Names, exactly))
                continue;

            // perf uses L2 for the last-level cache. A loose spelling such as l2_loads means level 2, so it must not match.
            if (!exactly && name.StartsWith("l2", StringComparison.OrdinalIgnoreCase))
                return Find(name, exactly: true);

            int operation = -1, result = -1;
            while (!rest.IsEmpty)
            {
                rest = rest[1..];
                if (!TakeOnce(ref rest, Operations, ref operation, exactly) && !TakeOnce(ref rest, Results, ref result, exactly))
                    return null;
            }

            operation = Math.Max(operation, 0);
            return (Caches[cache].Operations & (1 << operation)) == 0 ? null : Create(cache, operation, Math.Max(result, 0));
        }

        return null;
    }

    private static GenericEvent Create(int cache, int operation, int result)
    {
        string[] words = Operations[operation];
        var (names, _, title) = Caches[cache];
        return new GenericEvent(
            result == 0 ? $"{names[0]}-{words[0]}" : $"{names[0]}-{words[1]}-misses",
            GenericEvents.Cache,
            (uint)(cache | (operation << 8) | (result << 16)),
            result == 0 ? $"The {words[0]} that reach the {title}" : $"The {words[0]} that miss the {title}");
    }

    private static bool TakeOnce(ref ReadOnlySpan<char> text, string[][] choices, ref int chosen, bool exactly)
    {
        for (int i = 0; i < choices.Length && chosen < 0; i++)
        {
            if (TakeWord(ref text, choices[i], exactly))
            {
                chosen = i;
                return true;
            }
        }

        return false;
    }

    private static bool TakeWord(ref ReadOnlySpan<char> text, string[] words, bool exactly)
    {
        foreach (string word in words)
        {
            bool endsHere = text.Length == word.Length
                || (text.Length > word.Length && (text[word.Length] == '-' || (!exactly && text[word.Length] == '_')));
            if (endsHere && (exactly ? text.StartsWith(word) : Spelling.Same(text[..word.Length], word)))
            {
                text = text[word.Length..];
                return true;
            }
        }

        return false;
    }
}
