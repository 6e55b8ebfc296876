using System.Globalization;
using System.Reflection;
using System.Runtime.CompilerServices;
using System.Text.Json;
using HarmonyLib;
using PmcNet.Instrumentation;
using PmcNet.Interop;
using static Iced.Intel.AssemblerRegisters;

namespace PmcNet.Scenarios;

/// <summary>Code that is patched after it was translated. Each case needs a new process, in which its pages are still unguarded.</summary>
internal static unsafe class Patches
{
    private const int Page = Routine.PageBytes, Executable = Libc.PROT_READ | Libc.PROT_EXEC;

    private static volatile int s_step;

    [Scenario]
    public static void HarmonyOnTheMeasuredThread() => WithHarmony((call, patch, unpatch) => InOneRegion(call, patch, unpatch));

    [Scenario]
    public static void HarmonyOnAnotherThread() => WithHarmony((call, patch, unpatch) =>
        InOneRegion(call, () => ProcessScope.Started(patch.Invoke).Join(), () => ProcessScope.Started(unpatch.Invoke).Join()));

    [Scenario]
    public static void HarmonyBetweenRegions() => WithHarmony((call, patch, unpatch) =>
    {
        using var group = CounterGroup.Open("instr", Instrumented.Options);
        var values = new CounterValue[1];
        long Measure()
        {
            group.Start();
            long result = call();
            group.Stop(values);
            return result;
        }

        long before = Measure();
        patch();
        long patched = Measure();
        unpatch();
        return (before, patched, Measure());
    });

    [Scenario]
    public static void NativeCodeOnTheMeasuredThread()
    {
        var target = new NativeTarget();
        Check.Equal((45, 1045, 45), InOneRegion(target.Call, target.Patch, target.Unpatch));
    }

    /// <summary>As between regions, but without the periodic comparison at a region's start, which could hide a failure.</summary>
    [Scenario]
    public static void NativeCodeWhileTheThreadIsOutsideTheCache()
    {
        var target = new NativeTarget();
        InstrumentedThread thread = Instrumented.Thread;
        void PatchNatively()
        {
            thread.Leave();
            target.Patch();
            thread.Enter();
        }

        Check.Equal((45, 1045, 45), InOneRegion(target.Call, PatchNatively, target.Unpatch));
    }

    [Scenario]
    public static void NativeCodeThatIsNeverWritableAndExecutableAtOnce()
    {
        var target = new NativeTarget { WhileWriting = Libc.PROT_READ | Libc.PROT_WRITE };
        Check.Equal((45, 1045, 45), InOneRegion(target.Call, () => ProcessScope.Started(target.Patch).Join(), target.Unpatch));
    }

    /// <summary>The measured thread makes no indirect call and no system call between the patch and the patched code.</summary>
    [Scenario]
    public static void WhileTheMeasuredThreadSpins()
    {
        RequireHook();
        var spin = SpinThenReturn;
        long SpinWhile(Action action)
        {
            s_step = 0;
            Thread other = ProcessScope.Started(() =>
            {
                SpinWait.SpinUntil(() => s_step == 1);
                Thread.Sleep(1);
                action();
                s_step = 2;
            });
            Check.That(Instrumented.Count(spin, out long result)[0].HasValue);
            other.Join();
            return result;
        }

        // A way out of the loop that was never taken would lead to the dispatcher, so first take them all.
        long original = Enumerable.Range(0, 40).Min(_ => SpinWhile(() => { }));
        byte* constant = FindTranslated(original);
        Check.Equal(0x1122334455667700, SpinWhile(() =>
        {
            Check.Equal(0, Libc.mprotect((nint)constant & -Page, Page, Executable | Libc.PROT_WRITE));
            *constant = 0;
        }));
    }

    [Scenario]
    public static void ABlockedSystemCallIsNotInterrupted()
    {
        const int Poll = 7;
        var target = new NativeTarget();
        using var sleep = new Routine((a, _) =>
        {
            a.xor(edi, edi);
            a.xor(esi, esi);
            a.mov(edx, 500);
            a.mov(eax, Poll);
            a.syscall();
            a.ret();
        });
        string state = $"/proc/self/task/{Libc.GetThreadId()}/wchan";
        Thread patcher = ProcessScope.Started(() =>
        {
            SpinWait.SpinUntil(() => s_step == 1);
            SpinWait.SpinUntil(() => !File.Exists(state) || File.ReadAllText(state).Contains("poll"), 200);
            target.Patch();
        });
        long slept = -1;
        void SleepThroughPatch()
        {
            s_step = 1;
            slept = sleep.Call(0);
            patcher.Join();
        }

        Check.Equal(((45, 1045, 45), 0), (InOneRegion(target.Call, SleepThroughPatch, target.Unpatch), slept));
    }

    [Scenario]
    public static void TheMeasuredThreadNeedsNoHook()
    {
        Instrumented.Require();
        Sandbox.RefuseWritableCode();
        var target = new NativeTarget(needsHook: false) { WhileWriting = Libc.PROT_READ | Libc.PROT_WRITE };
        Instrumented.Count(() => 0, out _);
        Check.Equal(0UL, Installation.Process->ProtectHook);
        Check.Equal((45, 1045, 45), InOneRegion(target.Call, target.Patch, target.Unpatch));
    }

    [Scenario]
    public static void TheHookIsNotCountedAndTheRuntimeIsNotTakenForAPatcher()
    {
        RequireHook();
        using var protect = new Routine((a, self) =>
        {
            a.mov(rdi, (long)self.Data);
            a.mov(esi, Page);
            a.mov(edx, Executable);
            a.mov(rax, Libc.Export("mprotect"));
            a.jmp(rax);
        });

        // Five here, and in the C library mov, syscall, cmp and jae, perhaps after endbr64.
        var (instructions, branches) = Instrumented.CountBeyondReturn(protect, 0, out long result);
        Check.That(instructions is 9 or 10 && branches == 2 && result == 0, (instructions, branches, result));

        Instrumented.Count(() => TortureCases.ThrowFilterFinally(1) + JsonSerializer.Serialize(new { A = 1 }).Length, out _);
        ThreadContext* context = Instrumented.Thread.Context;
        int guarded = new Span<Trace>(context->Traces + 1, context->TraceCount).ToArray()
            .Count(trace => Installation.Process->Pages[trace.Address / Page % CodePage.Count].IsPatchable);
        Check.That(guarded < context->TraceCount / 100, (guarded, context->TraceCount));
    }

    private static void RequireHook()
    {
        Instrumented.Require();
        Check.SkipUnless(ThisMachine.HasGlibc, "Only glibc's mprotect is hooked.");
        Instrumented.Count(() => 0, out _);
    }

    private static (long, long, long) InOneRegion(Func<long> call, Action patch, Action unpatch)
    {
        (long Before, long Patched, long After) results = default;
        CounterValue count = Instrumented.Count(
            () =>
            {
                results.Before = call();
                patch();
                results.Patched = call();
                unpatch();
                return results.After = call();
            },
            out _)[0];
        Check.That(count.Status == CounterStatus.Exact, count);
        return results;
    }

    private static void WithHarmony(Func<Func<long>, Action, Action, (long, long, long)> run)
    {
        RequireHook();
        Check.SkipUnless(Environment.Version.Major <= 10, "Harmony does not know this runtime.");
        Check.Equal((45, 1045, 45), Run(((Delegate)Sum).Method, nameof(AddToLong), () => Sum(10)));

        // Precompiled, and too large to be inlined.
        var date = new DateTime(2021, 11, 10);
        MethodInfo week = typeof(ISOWeek).GetMethod(nameof(ISOWeek.GetWeekOfYear), [typeof(DateTime)]);
        var weekOf = week.CreateDelegate<Func<DateTime, int>>();
        Check.Equal((45, 1045, 45), Run(week, nameof(AddToInt), () => weekOf(date)));

        (long, long, long) Run(MethodInfo method, string postfix, Func<long> call)
        {
            var harmony = new Harmony("scenario");
            return run(call, () => harmony.Patch(method, postfix: new(typeof(Patches), postfix)), () => harmony.UnpatchAll(harmony.Id));
        }
    }

    private static void AddToLong(ref long __result) => __result += 1000;

    private static void AddToInt(ref int __result) => __result += 1000;

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static long Sum(int count)
    {
        long sum = 0;
        for (int i = 0; i < count; i++)
            sum += i;
        return sum;
    }

    [MethodImpl(MethodImplOptions.NoInlining | MethodImplOptions.AggressiveOptimization)]
    private static long SpinThenReturn()
    {
        if (s_step == 0)
            s_step = 1;
        while (s_step != 2)
        {
        }

        return 0x1122334455667788;
    }

    private static byte* FindTranslated(long constant)
    {
        ThreadContext* context = Instrumented.Thread.Context;
        foreach (Trace trace in new Span<Trace>(context->Traces + 1, context->TraceCount))
        {
            if (new Span<byte>((void*)trace.Address, trace.SourceLength).IndexOf(BitConverter.GetBytes(constant)) is >= 0 and int at)
                return (byte*)trace.Address + at;
        }

        throw new InvalidOperationException("The constant is in no trace.");
    }

    /// <summary>A function of the C library that nothing else here calls, in a page that holds nothing that the patch needs.</summary>
    private sealed class NativeTarget
    {
        private readonly delegate* unmanaged<byte*, long> _function;
        private readonly byte[] _original, _patch;

        public NativeTarget(bool needsHook = true)
        {
            Instrumented.Require();
            if (needsHook)
                RequireHook();
            _function = (delegate* unmanaged<byte*, long>)Libc.Export("a64l");
            _patch = Routine.Assemble(a =>
            {
                a.mov(eax, 1045);
                a.ret();
            }, 0);
            _original = new Span<byte>(_function, _patch.Length).ToArray();
        }

        public int WhileWriting { get; init; } = Executable | Libc.PROT_WRITE;

        public long Call()
        {
            fixed (byte* fortyFive = "h\0"u8)
                return _function(fortyFive);
        }

        public void Patch() => Write(_patch);

        public void Unpatch() => Write(_original);

        private void Write(byte[] code)
        {
            nint page = (nint)_function & -Page;
            var length = (nuint)((nint)_function + code.Length - page);
            Check.Equal(0, Libc.mprotect(page, length, WhileWriting));
            for (int i = 0; i < code.Length; i++)
                ((byte*)_function)[i] = code[i];
            Check.Equal(0, Libc.mprotect(page, length, Executable));
        }
    }
}
