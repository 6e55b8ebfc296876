using System.Runtime.CompilerServices;
using Iced.Intel;
using PmcNet.Instrumentation;
using PmcNet.Profiling;
using PmcNet.Profiling.Recording;
using PmcNet.Profiling.Symbols;
using Instruction = Iced.Intel.Instruction;

namespace PmcNet.Scenarios;

/// <summary>Exact call stacks against those built by single-stepping.</summary>
internal static unsafe class SteppedStacks
{
    [Scenario]
    public static void RandomProgramsHaveTheSameTree()
    {
        Instrumented.Require();
        using var trace = new StepTrace();
        for (int seed = 0; seed < 150; seed++)
        {
            using Routine program = RandomProgram.Create(seed);
            Func<long> run = Calling(program, 2);
            StepTrace.Invoke(run);
            trace.Step(run);
            AreSame($"seed {seed}", ByCallSite(trace.Decode()), ByCallSite(run));
        }
    }

    [Scenario]
    public static void ASignalAnywhereLeavesTheTreeAsItIs()
    {
        Instrumented.Require();
        for (int seed = 0; seed < 8; seed++)
        {
            using Routine program = RandomProgram.Create(seed);
            Func<long> run = Calling(program, 10_000);
            StepTrace.Invoke(run);
            Dictionary<string, long> calm = ByCallSite(run);

            // A signal in the managed code round the routine may have the runtime divert a return, which adds instructions.
            using (Instrumented.SignalStorm())
                Check.That(Enumerable.Range(0, 3).Any(_ => !Differences(calm, ByCallSite(run)).Any()), seed);
        }
    }

    /// <summary>Needs tiered compilation off, so that both ways run the same code.</summary>
    [Scenario(Explicit = true)]
    public static void ManagedWorkloadsHaveTheSameTree()
    {
        Instrumented.Require();
        using var trace = new StepTrace();
        List<(string Name, List<Instruction> Steps, ExactRecorder Recorder)> cases = [];
        foreach (var (name, run) in OracleWorkloads.All)
        {
            // Interface calls take a while to settle on their final stubs, and a collection may reset them.
            Record(run).Dispose();
            GC.Collect();
            for (int i = 0; i < 300; i++)
                StepTrace.Invoke(run);
            trace.Step(run);
            ExactRecorder recorder = Record(run);

            // The code is decoded at once, since a collection may rewrite the write barrier.
            List<Instruction> steps = trace.Decode();
            Dictionary<string, long> recorded = ByCallSite(recorder);
            AreSame(name, ByCallSite(steps), recorded);
            cases.Add((name, steps, recorder));
        }

        ProcessSymbols symbols = ProcessSymbols.OfThisProcess();
        foreach (var (name, steps, recorder) in cases)
        {
            AreSame(name, ByMethod(steps, symbols), ByMethod(recorder.Build(symbols)));
            recorder.Dispose();
        }
    }

    // As managed code, so that no transition's slow path can be counted.
    private static Func<long> Calling(Routine routine, long argument) => new Caller(routine.Address, argument).Call;

    private static void AreSame(string name, Dictionary<string, long> expected, Dictionary<string, long> actual)
    {
        Check.That(expected.Count > 2, name);
        Check.Equal("", string.Concat(Differences(expected, actual).Take(6).Select(difference => $"\n{name}: {difference}")));
    }

    private static IEnumerable<string> Differences(Dictionary<string, long> expected, Dictionary<string, long> actual) =>
        from key in expected.Keys.Union(actual.Keys)
        where expected.GetValueOrDefault(key) != actual.GetValueOrDefault(key)
        select $"{key} is {actual.GetValueOrDefault(key)}, not {expected.GetValueOrDefault(key)}";

    private static void Add(Dictionary<string, long> sums, string key, long amount) => sums[key] = sums.GetValueOrDefault(key) + amount;

    [MethodImpl(MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining)]
    private static ExactRecorder Record(Func<long> work)
    {
        ProfileSession session = Profiler.StartExact();
        StepTrace.Invoke(work);
        session.LeavesRecorder = true;
        session.Stop();
        return (ExactRecorder)session.Recorder;
    }

    /// <summary>The executions of each instruction, under the addresses of the calls that led to it.</summary>
    private static Dictionary<string, long> ByCallSite(List<Instruction> steps)
    {
        Dictionary<string, long> executions = [];
        Stack<string> paths = new([""]);
        foreach (Instruction step in steps)
        {
            Add(executions, $"{paths.Peek()}{step.IP:x}", 1);
            if (StepTrace.IsCall(step))
                paths.Push($"{paths.Peek()}{step.IP:x};");
            else if (step.Mnemonic == Mnemonic.Ret)
                paths.Pop();
        }

        return executions;
    }

    private static Dictionary<string, long> ByCallSite(Func<long> work)
    {
        using ExactRecorder recorder = Record(work);
        return ByCallSite(recorder);
    }

    private static Dictionary<string, long> ByCallSite(ExactRecorder recorder)
    {
        ContextRecords records = recorder.Records.Single();
        var decoder = new BlockDecoder();
        var paths = new (ulong FirstCall, string Later)[records.Count];
        Dictionary<ulong, Dictionary<string, long>> belowEachCall = [];
        for (int context = 0; context < records.Count; context++)
        {
            if (records.EntranceOf(context) is not (Entrance.Call or Entrance.TailCall))
                continue;

            var (caller, site) = records.CallerOf(context);
            paths[context] = records.EntranceOf(caller) == Entrance.Root ? (site, "")
                : records.EntranceOf(context) == Entrance.TailCall ? paths[caller]
                : (paths[caller].FirstCall, $"{paths[caller].Later}{site:x};");
            belowEachCall.TryAdd(paths[context].FirstCall, []);
            foreach (ContextRecord block in records[context].Where(record => record.Edge is null))
            {
                foreach (ulong address in decoder.Decode(block.Address, block.Length).Instructions)
                    Add(belowEachCall[paths[context].FirstCall], $"{paths[context].Later}{address:x}", block.Count);
            }
        }

        // The first call from the outermost frame is that of Invoke.
        return belowEachCall[paths.First(path => path.FirstCall != 0).FirstCall];
    }

    /// <summary>The cost and the calls of each stack of managed methods. A jump to another method puts that on the stack.</summary>
    private static Dictionary<string, long> ByMethod(List<Instruction> steps, ProcessSymbols symbols)
    {
        Dictionary<string, long> sums = [];
        Stack<(string Path, ulong Method)> frames = new([("", 0)]);
        foreach (Instruction step in steps)
        {
            Symbol symbol = symbols.Find(step.IP);
            if (symbol.Body is not null && symbol.Start != frames.Peek().Method && symbol.Describe() is { Kind: FrameKind.Managed } method)
            {
                // A call into the middle of a method is that of its own finally block.
                bool isEntry = step.IP == symbol.Start;
                frames.Push((frames.Pop().Path + (isEntry ? $"{method.Name};" : ""), symbol.Start));
                Add(sums, frames.Peek().Path + " calls", isEntry ? 1 : 0);
            }

            Add(sums, frames.Peek().Path, 1);
            if (StepTrace.IsCall(step))
                frames.Push((frames.Peek().Path, 0));
            else if (step.Mnemonic == Mnemonic.Ret)
                frames.Pop();
        }

        // Any stub before Invoke is in no method.
        sums.Remove("");
        return sums;
    }

    private static Dictionary<string, long> ByMethod(Profile profile)
    {
        Dictionary<string, long> sums = [];
        string[] paths = new string[profile.Data.Stacks.Length];
        for (int i = 0; i < paths.Length; i++)
        {
            StackNode node = profile.Data.Stacks[i];
            FrameData frame = profile.Data.Frames[node.Frame];
            string above = node.Parent >= 0 ? paths[node.Parent] : null;
            if (above is null && !frame.Name.Contains("StepTrace.Invoke(", StringComparison.Ordinal))
                continue;

            paths[i] = frame.Kind == FrameKind.Managed ? $"{above}{frame.Name};" : above;
            Add(sums, paths[i], node.Self);
            if (frame.Kind == FrameKind.Managed)
                Add(sums, paths[i] + " calls", node.Calls);
        }

        return sums;
    }

    private sealed class Caller(ulong routine, long argument)
    {
        [MethodImpl(MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining)]
        public long Call() => ((delegate*<long, long>)routine)(argument) + 1;
    }
}
