using PmcNet.Instrumentation;
using PmcNet.Profiling.Recording;

namespace PmcNet.Testing.Tracing;

/// <summary>One block in one calling context, or one charge of a simulated event.</summary>
/// <param name="Contexts">The tree that it is in.</param>
/// <param name="Context">Its context there.</param>
/// <param name="Record">The block.</param>
/// <param name="Executions">How often the logged calls executed it, or what they were charged, in all.</param>
internal readonly record struct LoggedBlock(ContextRecords Contexts, int Context, ContextRecord Record, long Executions);

/// <summary>
/// Keeps how often each call of an action executed each block, while the same trees record call after call. What a block means, which
/// may take the names of all methods, can then be decided once, at the end.
/// </summary>
internal sealed unsafe class TreeLog
{
    private readonly Dictionary<nint, Track> _tracks = [];

    public int Calls { get; private set; }

    /// <summary>Whether a tree ran out of room, so that its counts are wrong.</summary>
    public bool IsFull => _tracks.Keys.Any(tree => ((CallTree*)tree)->IsFull);

    /// <summary>Logs what the trees have recorded since the last time as one call, or else drops it.</summary>
    public void Note(IEnumerable<nint> trees, bool isCall = true)
    {
        foreach (nint tree in trees)
        {
            if (!_tracks.TryGetValue(tree, out Track? track))
                _tracks[tree] = track = new Track();
            track.Note((CallTree*)tree, isCall ? Calls : null);
        }

        Calls += isCall ? 1 : 0;
    }

    public void Forget(nint tree) => _tracks.Remove(tree);

    /// <summary>The blocks that the calls have executed. The trees must still be mapped.</summary>
    public List<LoggedBlock> Blocks()
    {
        List<LoggedBlock> blocks = [];
        foreach (var (tree, track) in _tracks)
        {
            track.Contexts = new ContextRecords((CallTree*)tree);
            for (int context = 0; context < track.Contexts.Count; context++)
            {
                foreach (ContextRecord record in track.Contexts[context])
                {
                    if (record.Edge is null && record.Number < track.Logged.Length && track.Logged[record.Number] != 0)
                        blocks.Add(new LoggedBlock(track.Contexts, context, record, track.Logged[record.Number]));
                }
            }
        }

        return blocks;
    }

    /// <summary>For each call, the sum over some of the last <see cref="Blocks"/> of their executions times their weights.</summary>
    public long[] Sum(IEnumerable<LoggedBlock> blocks, Func<LoggedBlock, int> weightOf)
    {
        long[] sums = new long[Calls];
        Dictionary<ContextRecords, int[]> weights = [];
        foreach (Track track in _tracks.Values)
            weights[track.Contexts!] = new int[track.Logged.Length];
        foreach (LoggedBlock block in blocks)
            weights[block.Contexts][block.Record.Number] = weightOf(block);
        foreach (Track track in _tracks.Values)
        {
            int[] own = weights[track.Contexts!];
            foreach (Change change in track.Changes)
                sums[change.Call] += change.By * own[change.Record];
        }

        for (int call = 1; call < sums.Length; call++)
            sums[call] += sums[call - 1];
        return sums;
    }

    /// <summary>Those of the last <see cref="Blocks"/> that some calls executed, with their executions in just those.</summary>
    public List<LoggedBlock> Within(List<LoggedBlock> blocks, List<int> calls)
    {
        // A change holds for its own call and all later ones.
        int[] fromHere = new int[Calls + 1];
        calls.ForEach(call => fromHere[call] = 1);
        for (int call = Calls - 1; call >= 0; call--)
            fromHere[call] += fromHere[call + 1];

        Dictionary<ContextRecords, long[]> executions = [];
        foreach (Track track in _tracks.Values)
        {
            long[] sums = executions[track.Contexts!] = new long[track.Logged.Length];
            track.Changes.ForEach(change => sums[change.Record] += change.By * fromHere[change.Call]);
        }

        return [.. blocks.Select(block => block with { Executions = executions[block.Contexts][block.Record.Number] })
            .Where(block => block.Executions != 0)];
    }

    /// <summary>A call executed a record more or less often than the call before. Most records never change, so this is compact.</summary>
    private readonly record struct Change(int Call, int Record, long By);

    private sealed class Track
    {
        private long[] _totals = [], _inLastCall = [], _logged = [];

        public List<Change> Changes { get; } = [];

        public long[] Logged => _logged;

        public ContextRecords? Contexts { get; set; }

        public void Note(CallTree* tree, int? call)
        {
            int count = tree->RecordCount;
            if (count > _totals.Length)
            {
                Array.Resize(ref _totals, count * 2);
                Array.Resize(ref _inLastCall, count * 2);
                Array.Resize(ref _logged, count * 2);
            }

            for (int i = 0; i < count; i++)
            {
                long executions = tree->Records[i].Count - _totals[i];
                _totals[i] += executions;
                if (call is not { } number)
                    continue;

                if (executions != _inLastCall[i])
                    Changes.Add(new Change(number, i, executions - _inLastCall[i]));
                _inLastCall[i] = executions;
                _logged[i] += executions;
            }
        }
    }
}
