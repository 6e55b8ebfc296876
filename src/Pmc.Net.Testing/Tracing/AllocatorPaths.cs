using System.Runtime.CompilerServices;
using PmcNet.Perf;
using PmcNet.Profiling;
using PmcNet.Profiling.Recording;

namespace PmcNet.Testing.Tracing;

/// <summary>
/// The allocator's slow paths. A thread allocates from a buffer of 8 KiB, and what a refill costs, and which call pays for it, depends on
/// the state of the heap. The runtime has no symbols, so the paths are found by allocating many objects and seeing what runs only at times.
/// </summary>
internal sealed class AllocatorPaths
{
    public const int BufferBytes = 8192;

    private const int SmallObjects = 2048, LargeObjects = 64, FewestExecutions = 3;

    private static readonly object Learning = new();
    private static AllocatorPaths? s_known;

    private readonly BlockDecoder _code = new();

    private AllocatorPaths()
    {
    }

    private enum Kind
    {
        Object, Box, Bytes, References, Text, Matrix, Uninitialized, Refilling,
    }

    /// <summary>The first instructions of the slow paths. What they call is slow too.</summary>
    public HashSet<ulong> Instructions { get; } = [];

    /// <summary>Blocks of which most run once for each refill.</summary>
    public HashSet<ulong> RefillMarks { get; } = [];

    /// <summary>The calling thread must be free to take an exact profile.</summary>
    public static AllocatorPaths Get()
    {
        lock (Learning)
            return s_known ??= new AllocatorPaths().Learn();
    }

    [MethodImpl(CalibratedPath.Fixed)]
    private static void Allocate(Kind kind, int count)
    {
        for (int i = 0; i < count; i++)
        {
            Keep(kind switch
            {
                Kind.Object => new object(),
                Kind.Box => i,
                Kind.Bytes => new byte[40],
                Kind.References => new string[5],
                Kind.Text => Blank(),
                Kind.Matrix => new int[2, 2],
                Kind.Uninitialized => GC.AllocateUninitializedArray<byte>(i % 16 == 0 ? 90_000 : 2100),
                _ => (object)new byte[2 * BufferBytes],
            });
        }

        // Otherwise the JIT would put the objects on the stack, or drop them.
        [MethodImpl(CalibratedPath.Fixed)]
        static void Keep(object created) => GC.KeepAlive(created);

        static string Blank() => string.Create(20, 0, static (_, _) => { });
    }

    [MethodImpl(CalibratedPath.Fixed)]
    private static ExactRecorder Record(Kind kind, int count)
    {
        Allocate(kind, 2);
        using ProfileSession session = Profiler.StartExact();
        session.LeavesRecorder = true;
        Allocate(kind, count);
        session.Stop();
        return (ExactRecorder)session.Recorder;
    }

    private AllocatorPaths Learn()
    {
        HashSet<ulong> common = [];
        for (Kind kind = 0; kind < Kind.Refilling; kind++)
        {
            int count = kind == Kind.Uninitialized ? LargeObjects : SmallObjects;
            using ExactRecorder recorder = Record(kind, count);
            ContextRecords contexts = recorder.Records.First();
            long[] calls = new long[contexts.Count];
            bool[] isSlow = new bool[contexts.Count];
            for (int context = 0; context < contexts.Count; context++)
            {
                isSlow[context] = contexts.HasCaller(context) && contexts.CallerOf(context) is var (caller, site)
                    && (isSlow[caller] || Instructions.Contains(site));
                if (calls[context] >= count / 2 && !isSlow[context])
                    Divide(contexts[context], count / 2, common);
                foreach (ContextRecord block in contexts[context])
                {
                    if (block is { IsBlock: true, Target: >= 0 })
                        calls[block.Target] += block.Count;
                }
            }
        }

        Instructions.ExceptWith(common);
        using ExactRecorder refills = Record(Kind.Refilling, LargeObjects);
        ContextRecords all = refills.Records.First();
        Dictionary<ulong, long> executions = [];
        for (int context = 0; context < all.Count; context++)
        {
            foreach (ContextRecord block in all[context])
                executions[block.Address] = executions.GetValueOrDefault(block.Address) + (block.IsBlock ? block.Count : 0);
        }

        foreach (var (address, count) in executions)
        {
            if (count == LargeObjects && !common.Contains(address))
                RefillMarks.Add(address);
        }

        return this;
    }

    /// <summary>
    /// Sorts the instructions of a function that each allocation runs into those that it nearly always executes, and the rest.
    /// </summary>
    private void Divide(IReadOnlyList<ContextRecord> blocks, int often, HashSet<ulong> common)
    {
        Dictionary<ulong, long> executions = [];
        foreach (ContextRecord block in blocks)
        {
            foreach (ulong address in block.IsBlock ? _code.Decode(block.Address, block.Length).Instructions : [])
                executions[address] = executions.GetValueOrDefault(address) + block.Count;
        }

        foreach (var (address, count) in executions)
        {
            if (count >= FewestExecutions)
                (count >= often ? common : Instructions).Add(address);
        }
    }
}
