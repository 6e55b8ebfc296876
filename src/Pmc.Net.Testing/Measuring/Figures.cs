using PmcNet.Instrumentation;
using PmcNet.Testing.Tracing;
using static System.FormattableString;

namespace PmcNet.Testing.Measuring;

/// <summary>What a series of calls says that one call costs.</summary>
internal sealed record Figures
{
    public const string WaitIsUnseen = "No count of instructions shows that.";

    // What a refill usually takes on x64, in round numbers.
    private const int InstructionsOfRefill = 1000, BranchesOfRefill = 160, CyclesOfRefill = 1000;

    // A race between threads can go one way for a whole series, as when a task is always done before it is awaited.
    private const int InstructionsOfRaces = 250, MostOfRaces = 2000;

    public long Measured { get; private init; }

    public long Minimum { get; private init; }

    public long Maximum { get; private init; }

    /// <summary>How far another series of the same action may lie from <see cref="Measured"/>.</summary>
    public long Noise { get; private init; }

    /// <summary><see cref="Measured"/> is the median, and this is what three calls in four stay within. Null for a mean.</summary>
    public long? UpperQuartile { get; private init; }

    public int Calls { get; private init; }

    public int Discarded { get; private init; }

    /// <summary>Some calls are so much dearer than a typical one that they matter.</summary>
    public bool HasRareCalls { get; private init; }

    /// <summary>The range of a typical call with nothing left out, in which a baseline of version 1 lies.</summary>
    public (long Low, long High) Whole { get; private init; }

    public long Bytes { get; private init; }

    /// <summary>Null where they cannot be counted.</summary>
    public double? SystemCalls { get; private init; }

    /// <summary>How often a call that spans threads starts a <see cref="Task.Delay(int)"/>.</summary>
    public double Delays { get; private init; }

    public IReadOnlyList<string> Notes { get; private init; } = [];

    /// <summary>How the allocator and the scheduler were treated, if that matters.</summary>
    public string? Omitted { get; private init; }

    /// <param name="series">The calls.</param>
    /// <param name="counting">What was counted.</param>
    /// <param name="scope">Where.</param>
    /// <param name="calling">What the call of an empty action counts.</param>
    /// <param name="growth">What the action has allocated so far.</param>
    public static Figures Of(Series series, CountedEvent counting, CountScope scope, long calling, GrowthWatch growth)
    {
        double? amortised = scope == CountScope.Thread ? growth.Amortised : null;
        List<int> kept = series.Kept.FindAll(call => amortised is null || !growth.IsGrowth(series.Calls[call].Bytes));
        kept = kept.Count > 0 ? kept : series.Kept;
        List<long> Each(Func<int, long> valueOf) => kept.ConvertAll(call => Math.Max(valueOf(call), 0));

        LoggedCalls? logged = series.Logged;
        long[] none = new long[series.Calls.Count];
        long[] Sum(List<LoggedBlock>? blocks, Counter counter) => blocks is null or [] ? none : logged!.Sum(blocks, counter);
        Counter counted = counting.Counter ?? Counter.Instructions;
        long[] refilling = Sum(logged?.Refilling, counted), scheduling = Sum(logged?.Scheduling, counted);
        long[]? own = scope == CountScope.Thread || logged is null ? null : Sum(logged.Own, counted);
        long WholeOf(int call) => own is null ? series.Calls[call].Value.Value - calling : own[call] + refilling[call] + scheduling[call];

        CostPerCall bytes = CostPerCall.Of(Each(call => series.Calls[call].Bytes));
        double refills = Math.Min(logged?.RefillsPerCall() ?? 0, RefillsFor(bytes.Mean));
        int rate = counted switch
        {
            Counter.Instructions => InstructionsOfRefill,
            Counter.Branches => BranchesOfRefill,
            Counter.Cycles => CyclesOfRefill,
            _ => 0,
        };
        long charge = (long)(refills * rate);
        long CostOf(int call) => Math.Max(WholeOf(call) - refilling[call] - scheduling[call], 0) + charge;
        List<long> costs = Each(CostOf), whole = Each(WholeOf), all = series.Kept.ConvertAll(CostOf);
        CostPerCall cost = CostPerCall.Of(costs);
        whole.Sort();
        all.Sort();

        bool countsBytes = counting.IsDeterministic && counting.Trial.Source == CounterSource.Module;
        double mean = cost.Mean + (countsBytes ? amortised ?? 0 : 0);
        int leastOfRaces = counting.CountsCode && counted <= Counter.Stores ? InstructionsOfRaces : 0;
        long races = scope == CountScope.Thread ? 0 : Math.Min(cost.MiddleHalf, Math.Max(MostOfRaces, cost.Median / 20)) + leastOfRaces;
        long[]? systemCalls = logged is null ? null : Sum(logged.Own, Counter.SystemCalls);
        List<long> waits = Each(call => series.Calls[call].Waited);
        waits.Sort();
        double Mean(long[] values) => kept.Average(call => values[call]);
        return new Figures
        {
            // A budget of no bytes, or of no system calls, must fail on a fraction of one.
            Measured = !counting.IsDeterministic ? cost.Median : (long)(counting.CountsCode ? Math.Round(mean) : Math.Ceiling(mean - 1e-9)),
            UpperQuartile = counting.IsDeterministic ? null : all[all.Count * 3 / 4],
            Noise = counting.IsDeterministic ? (long)Math.Round(cost.Error) + races : 0,
            Minimum = all[0],
            Maximum = all[^1],
            Calls = all.Count,
            Discarded = series.Calls.Count - series.WarmUps - all.Count,
            HasRareCalls = counting.IsDeterministic && Math.Abs(cost.Mean - cost.Median) > Math.Max(cost.Median * 0.002, 0.5),
            Whole = (whole[whole.Count / 10], whole[whole.Count * 9 / 10]),
            Bytes = (long)Math.Ceiling(bytes.Mean + (amortised ?? 0) - 1e-9),
            SystemCalls =
                counting.Counter is null ? null : TypicalOf(Each(call => systemCalls?[call] ?? series.Calls[call].SystemCalls), scope),
            Omitted = Describe(Mean(refilling), charge, Mean(scheduling), series.HasCollections),
            Delays = scope == CountScope.AsyncFlow ? Math.Round(logged?.Delays() ?? 0, 2) : 0,
            Notes =
            [
                .. NotesOn(counting.IsDeterministic ? cost : default, amortised, systemCalls is null ? 0 : waits[waits.Count / 10]),
                .. scope == CountScope.AsyncFlow && logged?.AlwaysWaitsWithTimeout() == true
                    ? [$"Each call blocks in a wait with a timeout. {WaitIsUnseen}"]
                    : Array.Empty<string>(),
            ],
        };
    }

    /// <summary>A call that uses less than half a buffer typically refills none. From a whole buffer on, each is charged.</summary>
    private static double RefillsFor(double bytes) =>
        bytes / AllocatorPaths.BufferBytes is var buffers && buffers < 1 ? Math.Max(2 * buffers - 1, 0) : buffers;

    /// <summary>Threads that contend for a lock add system calls, so across threads only those of most calls count.</summary>
    private static double TypicalOf(List<long> systemCalls, CountScope scope) =>
        scope == CountScope.Thread ? Math.Round(CostPerCall.Of(systemCalls).Mean, 2) : systemCalls.Order().ElementAt(systemCalls.Count / 4);

    private static string? Describe(double refilling, long charge, double scheduling, bool hasCollections)
    {
        string refills = hasCollections ? "refills and collections" : "refills";
        string? allocator = refilling < 0.5 ? null
            : Invariant($"{refilling:N0} in the allocator's {refills}")
                + (charge > 0 ? Invariant($", for which a flat {charge:N0} is charged") : "");
        string? scheduler = scheduling < 0.5 ? null : Invariant($"{scheduling:N0} in queueing, waking and spinning");
        return allocator is null || scheduler is null ? allocator ?? scheduler : $"{scheduler}; {allocator}";
    }

    private static IEnumerable<string> NotesOn(CostPerCall cost, double? amortised, long waited)
    {
        if (cost.OneOff > 2 * cost.Mean && cost.OneOff - cost.Mean > CostPerCall.EnoughCalls / 2)
            yield return Invariant($"A call that cost {cost.OneOff:N0} did not recur, and is not in the mean.");
        if (amortised is not null)
        {
            yield return Invariant($"Ever fewer calls grow a collection, by {amortised:N0} bytes for each call that it serves. ")
                + "Those bytes are counted, and the instructions of growing are not.";
        }

        if (waited > 0)
            yield return Invariant($"Each call waits, and takes {waited / 1e6:0.###} ms or more. {WaitIsUnseen}");
    }
}
