using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using PmcNet.Instrumentation;
using PmcNet.Interop;
using PmcNet.Profiling;
using static Iced.Intel.AssemblerRegisters;

namespace PmcNet.Scenarios;

/// <summary>Exact call stacks where calls and returns do not pair up, and past the limits.</summary>
internal static unsafe class IrregularStacks
{
    private const MethodImplOptions Once = MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining;

    private static long s_sink;

    [Scenario]
    public static void CatchAndFinallyBlocksBelongToTheirMethod()
    {
        Instrumented.Require();
        Profile profile = Of(() => Catches(() => throw new InvalidOperationException()));
        Check.Equal("Catches;InCatch x1, Catches;Guards;InFinally x1, Catches;Afterwards x1",
            Places(profile, "InCatch", "InFinally", "Afterwards"));
        Check.Equal((1, 1), (Named(profile, "Catches").Calls, Named(profile, "Guards").Calls));
    }

    [Scenario]
    public static void AFaultsHandlerIsLeftWhenItsExceptionIsCaught()
    {
        Instrumented.Require();
        Profile profile = Of(() => Catches(() => s_sink = LengthOf(null)));
        Check.Equal("Catches;InCatch x1, Catches;Guards;InFinally x1, Catches;Afterwards x1",
            Places(profile, "InCatch", "InFinally", "Afterwards"));
        Check.That(Named(profile, "LengthOf").Total > 1000, profile);
    }

    [Scenario]
    public static void AHandlerThatReturnsCountsBelowTheFault()
    {
        const int SegmentationSignal = 11;
        Instrumented.Require();
        using var repair = new Routine((a, self) =>
        {
            a.mov(rdi, (long)self.Data);
            a.mov(esi, Routine.PageBytes);
            a.mov(edx, Libc.PROT_READ);
            a.mov(eax, SystemCalls.Protect);
            a.syscall();
            a.ret();
        });
        foreach (bool onSignalStack in new[] { false, true })
        {
            // The runtime has given this thread an alternate stack.
            using IDisposable handler = repair.Handle(SegmentationSignal, onSignalStack);
            Profile profile = Of(() =>
            {
                _ = Libc.mprotect((nint)repair.Data, Routine.PageBytes, Libc.PROT_NONE);
                LoadsThenWorks(repair.Data);
            });
            Check.Equal("LoadsThenWorks;Afterwards x1", Places(profile, "Afterwards"));

            // The handler's six, and the two with which the C library returns from it.
            IEnumerable<long> native = Stacks(profile)
                .Where(stack => stack.Path is [.., "LoadsThenWorks", not ("Afterwards" or "[runtime stub]")])
                .Where(stack => profile.Data.Frames[stack.Node.Frame].Kind != FrameKind.Managed).Select(stack => stack.Node.Self);
            Check.Equal("6 2", string.Join(' ', native.OrderDescending()));
        }
    }

    [Scenario]
    public static void LongjmpLeavesTheFramesThatItSkips()
    {
        Instrumented.Require();
        long Export(string name) => NativeLibrary.GetExport(NativeLibrary.Load("libc.so.6"), name);
        using var jumps = new Routine((a, self) =>
        {
            (var deep, var back) = (a.CreateLabel(), a.CreateLabel());
            a.push(rbx);
            a.mov(rdi, (long)self.Data);
            a.mov(rax, Export("_setjmp"));
            a.call(rax);
            a.test(eax, eax);
            a.jnz(back);
            a.mov(ebx, 50);
            a.Label(ref deep);
            a.push(rax);
            a.dec(ebx);
            a.lea(rcx, __[deep]);
            a.mov(rax, Export("_longjmp"));
            a.cmovnz(rax, rcx);
            a.mov(rdi, (long)self.Data);
            a.mov(esi, 1);
            a.call(rax);
            a.Label(ref back);
            a.mov(rax, Export("getppid"));
            a.call(rax);
            a.pop(rbx);
            a.ret();
        });
        Profile profile = Of(() =>
        {
            jumps.Call(0);
            Afterwards();
        });
        Check.Equal("Afterwards x1", Places(profile, "Afterwards"));
        Check.That(!Stacks(profile).Single(stack => stack.Path[^1] == "getppid").Path.Any(name => name.Contains("jmp")), profile);
    }

    [Scenario]
    public static void ATailCallIsBelowItsCaller()
    {
        Instrumented.Require();
        Profile profile = Of(() => s_sink = Ping(1001));
        Check.Equal((501, 501), (Named(profile, "Ping").Calls, Named(profile, "Pong").Calls));
        Check.That(Named(profile, "Ping").Total >= Named(profile, "Ping").Self + Named(profile, "Pong").Self, profile);
    }

    [Scenario]
    public static void AReturnOutOfTheFirstFrameFindsItsCaller()
    {
        Instrumented.Require();
        Ends();
        Profile profile = Ends();
        Check.Equal("Ends;Middle;Begins;InCatch x1, Ends;Middle;InFinally x1, Ends;Afterwards x1",
            Places(profile, "InCatch", "InFinally", "Afterwards"));
        Check.Equal(profile.Total, Named(profile, "Ends").Total);
    }

    /// <summary>Needs an optimised build, and tiered compilation.</summary>
    [Scenario(Explicit = true)]
    public static void AMethodWhoseCodeIsReplacedInALoopIsCalledOnce()
    {
        Instrumented.Require();
        using ProfileSession session = Profiler.StartExact();
        LoopsLong();
        Profile profile = session.Stop();
        Check.That(profile.Data.Code.Any(code => code.Version.EndsWith("OSR", StringComparison.Ordinal)), profile);
        Check.Equal("LoopsLong;Afterwards x100000", Places(profile, "Afterwards"));
        Check.Equal(1, Named(profile, "LoopsLong").Calls);
    }

    [Scenario]
    public static void DeepRecursionIsCutOnlyAtTheFormatsLimit()
    {
        Instrumented.Require();
        var ((within, less), (beyond, more)) = (Of(&Descends, 2000), Of(&Descends, 10_000));
        Check.Equal((2001, 0), (Stacks(within).Max(stack => stack.Path.Count(name => name == "Descends")), within.Notes.Count));
        Check.Equal(2001, Named(within, "Descends").Calls);
        Check.That(beyond.Notes.Single().Contains("2,048 deep"), beyond);
        Check.Equal(more - less, beyond.Total - within.Total);
    }

    [Scenario]
    public static void PastTheLimitOnContextsCallsAreFoldedAndTotalsStayExact()
    {
        Instrumented.Require();
        var ((small, less), (large, more)) = (Of(&Forks, 3), Of(&Forks, 20));
        Check.Equal(more - less, large.Total - small.Total);
        Check.Equal(large.Total - small.Total, Named(large, "Forks").Total - Named(small, "Forks").Total);
        Check.That(large.Notes.Single().Contains($"{CallTree.MaxContexts:N0} different call stacks"), large);
        Check.That(large.Methods.Single(method => method.Name == "[folded calls]").Self > large.Total / 2, large);

        using ProfileSession flat = Profiler.StartExact(new ProfileOptions { CallStacks = false });
        Forks(20);
        Check.That(flat.Stop() is { Notes.Count: 0, Methods: [{ Calls: null } top, ..] } && top.Self > 0.8 * large.Total, flat.Stop());
    }

    private static Profile Of(Action work)
    {
        work();
        return Take(work);

        [MethodImpl(Once)]
        static Profile Take(Action work)
        {
            using ProfileSession session = Profiler.StartExact();
            work();
            return session.Stop();
        }
    }

    /// <summary>A profile, and the count of the same call. Neither has a lambda, whose cost would change with its tier.</summary>
    [MethodImpl(Once)]
    private static (Profile Profile, long Count) Of(delegate*<int, long> work, int argument)
    {
        work(argument);
        using CountRegion region = Pmc.StartCount("instr", Instrumented.Options);
        work(argument);
        long count = region.StopCount()[0].Value;
        using ProfileSession session = Profiler.StartExact();
        work(argument);
        return (session.Stop(), count);
    }

    private static string Short(string name) => name.Split('(')[0].Split('.')[^1];

    private static MethodCost Named(Profile profile, string name) => profile.Methods.Single(method => Short(method.Name) == name);

    private static List<(string[] Path, StackNode Node)> Stacks(Profile profile)
    {
        List<(string[] Path, StackNode Node)> stacks = [];
        foreach (StackNode node in profile.Data.Stacks)
            stacks.Add(([.. node.Parent < 0 ? [] : stacks[node.Parent].Path, Short(profile.Data.Frames[node.Frame].Name)], node));
        return stacks;
    }

    /// <summary>Each stack that ends in one of the methods, without the test's own frames, and its number of calls.</summary>
    private static string Places(Profile profile, params string[] names) => string.Join(
        ", ",
        from name in names
        from stack in Stacks(profile)
        where stack.Path[^1] == name
        let frames =
            stack.Path.Where(frame => frame != "Take" && !frame.StartsWith("lambda", StringComparison.Ordinal) && frame.Length < 30)
        select $"{string.Join(';', frames)} x{stack.Node.Calls}");

    [MethodImpl(Once)]
    private static void Catches(Action fail)
    {
        try
        {
            Guards(fail);
        }
        catch (SystemException)
        {
            InCatch();
        }

        Afterwards();
    }

    [MethodImpl(Once)]
    private static void Guards(Action fail)
    {
        try
        {
            fail();
        }
        finally
        {
            InFinally();
        }
    }

    [MethodImpl(Once)]
    private static void InCatch() => s_sink++;

    [MethodImpl(Once)]
    private static void InFinally() => s_sink++;

    [MethodImpl(Once)]
    private static void Afterwards() => s_sink++;

    [MethodImpl(Once)]
    private static int LengthOf(string text) => text.Length;

    [MethodImpl(Once)]
    private static void LoadsThenWorks(long* word)
    {
        s_sink = *word;
        Afterwards();
    }

    // The JIT makes no tail call from a method that is marked as not to be inlined. These are called through pointers instead.
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static long Ping(long left) => left == 0 ? 0 : ((delegate*<long, long>)Others[1])(left - 1);

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static long Pong(long left) => left == 0 ? 1 : ((delegate*<long, long>)Others[0])(left - 1);

    private static nint[] Others { get; } = [(nint)(delegate*<long, long>)&Ping, (nint)(delegate*<long, long>)&Pong];

    [MethodImpl(Once)]
    private static Profile Ends()
    {
        using ProfileSession session = Middle();
        Afterwards();
        return session.Stop();
    }

    [MethodImpl(Once)]
    private static ProfileSession Middle()
    {
        ProfileSession session = Begins();
        InFinally();
        return session;
    }

    [MethodImpl(Once)]
    private static ProfileSession Begins()
    {
        ProfileSession session = Profiler.StartExact();
        InCatch();
        return session;
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static void LoopsLong()
    {
        for (int i = 0; i < 100_000; i++)
            Afterwards();
    }

    [MethodImpl(Once)]
    private static long Descends(int depth) => depth == 0 ? 0 : Descends(depth - 1) * 3 + 1;

    [MethodImpl(Once)]
    private static long Forks(int depth) => depth == 0 ? 1 : Forks(depth - 1) * 3 + Forks(depth - 1);
}
