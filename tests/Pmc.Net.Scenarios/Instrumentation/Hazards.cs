using System.Reflection;
using System.Reflection.Emit;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Iced.Intel;
using PmcNet.Counting;
using PmcNet.Instrumentation;
using PmcNet.Interop;
using static Iced.Intel.AssemblerRegisters;

namespace PmcNet.Scenarios;

/// <summary>Hazards that concern the whole process, or after which the count must be given up.</summary>
internal static unsafe class Hazards
{
    private const int TrapSignal = 5, UserSignal = 10, SegmentationSignal = 11, SystemCallSignal = 31;
    private const int RsiAt = 112, RaxAt = 144, RspAt = 160;

    [Scenario]
    public static void AHandlerRepairsAFaultMidwayThroughABlock()
    {
        Instrumented.Require();
        using var faulting = new Routine((a, self) =>
        {
            a.mov(esi, 5);
            a.cmp(esi, 6);
            a.AddInstruction(Iced.Intel.Instruction.Create(Code.Adc_r64_rm64, Register.RSI, self.Slot(0)));
            a.lea(rax, __[rsi + rdi]);
            a.ret();
        });
        using var repair = new Routine((a, self) =>
        {
            a.mov(rax, __[rdx + SingleStepper.InterruptedAddressAt]);
            a.mov(__[(long)self.Data], rax);
            a.mov(rdi, (long)faulting.Data);
            a.mov(esi, Routine.PageBytes);
            a.mov(edx, Libc.PROT_READ);
            a.mov(eax, 10);
            a.syscall();
            a.ret();
        });
        *faulting.Data = 100;
        using IDisposable handler = repair.Handle(SegmentationSignal);
        Check.Equal(0, Libc.mprotect((nint)faulting.Data, Routine.PageBytes, Libc.PROT_NONE));

        // The routine's four, the handler's eight, and the two with which the C library returns from a handler.
        Check.Equal(4 + 8 + 2, Instrumented.CountBeyondReturn(faulting, 1000, out long result).Instructions);
        Check.Equal((1106, (long)faulting.Address + 8), (result, *repair.Data));
    }

    [Scenario]
    public static void OtherSignalsAreHandledAndNotCounted()
    {
        Instrumented.Require();
        using var count = new Routine((a, self) =>
        {
            a.mov(rax, (long)self.Data);
            a.inc(__qword_ptr[rax]);
            a.ret();
        });
        using IDisposable handler = count.Handle(UserSignal);
        using var raise = new Routine((a, _) =>
        {
            RaiseUserSignal(a);
            a.ret();
        });
        Check.Equal(5, Instrumented.CountBeyondReturn(raise, 0, out _).Instructions);
        Check.Equal(1, *count.Data);
    }

    [Scenario]
    public static void AHandlerThatJumpsAwayLosesTheCount()
    {
        Instrumented.Require();
        using var escape = new Routine((a, _) =>
        {
            a.mov(rsp, __[rdx + RspAt]);
            a.mov(eax, 42);
            a.ret();
        });
        using IDisposable handler = escape.Handle(UserSignal);
        using var raise = new Routine((a, _) =>
        {
            RaiseUserSignal(a);
            a.ud2();
        });
        GivesUp(() => raise.Call(0), 42, "jumped out");
    }

    [Scenario]
    public static void WhatCannotBeTranslatedRunsNatively()
    {
        Instrumented.Require();
        using var farReturn = new Routine((a, _) =>
        {
            var after = a.CreateLabel();
            a.mov(eax, cs);
            a.push(rax);
            a.lea(rax, __[after]);
            a.push(rax);
            a.db(0x48, 0xCB);
            a.Label(ref after);
            a.lea(rax, __[rdi + 1]);
            a.ret();
        });
        GivesUp(() => farReturn.Call(1), 2, "cannot translate");

        using var ignore = new Routine((a, _) => a.ret());
        GivesUp(() => ignore.Handle(TrapSignal) is null ? 0 : 3, 3, "replaced a handler");

        using var breakpoint = new Routine((a, _) =>
        {
            a.mov(eax, 4);
            a.int3();
            a.ret();
        });
        GivesUp(() => breakpoint.Call(0), 4, "breakpoint");

        using var stepper = new SingleStepper();
        Func<long> five = () => 5;
        stepper.Count(five, out _);
        Thread.Sleep(110);
        GivesUp(() => stepper.Count(five, out long result) > 0 ? result : 0, 5, "single-step");
    }

    [Scenario]
    public static void CodeThatIsUnmappedOrNotExecutableFaultsAsItWouldNatively()
    {
        Instrumented.Require();
        using var gone = new Routine((a, _) =>
        {
            a.mov(eax, 1);
            a.ret();
        });
        using var returnSeven = new Routine((a, _) =>
        {
            a.mov(rax, __[rdx + RspAt]);
            a.mov(rax, __[rax]);
            a.mov(__[rdx + SingleStepper.InterruptedAddressAt], rax);
            a.add(__qword_ptr[rdx + RspAt], 8);
            a.mov(__qword_ptr[rdx + RaxAt], 7);
            a.ret();
        });
        using IDisposable handler = returnSeven.Handle(SegmentationSignal);
        Check.Equal(1, Instrumented.CountBeyondReturn(gone, 0, out _).Instructions);

        Check.Equal(0, Libc.mprotect((nint)gone.Address, Routine.CodeBytes, Libc.PROT_NONE));
        GivesUp(() => gone.Call(0), 7, "cannot be read or executed");
        nint data = (nint)NativeMemory.AllocZeroed(64);
        GivesUp(() => ((delegate* unmanaged<long>)data)(), 7, "cannot be read or executed");
    }

    [Scenario]
    public static void OnlyCodeThatCannotBeFreedIsTakenToBePermanent()
    {
        Instrumented.Require();
        var method = new DynamicMethod("generated", typeof(long), []);
        method.GetILGenerator().Emit(OpCodes.Ldc_I8, 0x1122334455667788);
        method.GetILGenerator().Emit(OpCodes.Ret);
        var run = method.CreateDelegate<Func<long>>();
        Func<long> both = () => run() + Ordinary();
        both();
        Instrumented.Count(both, out _);

        ThreadContext* context = Instrumented.Thread.Context;
        Trace[] traces = new Span<Trace>(context->Traces + 1, context->TraceCount).ToArray();
        CodeKind KindOfCodeWith(long constant) => traces
            .Where(trace => new Span<byte>((void*)trace.Address, trace.SourceLength).IndexOf(BitConverter.GetBytes(constant)) >= 0)
            .Select(trace => trace.Kind).Distinct().Single();
        Check.Equal(CodeKind.FreeableManaged, KindOfCodeWith(run()));

        // Ordinary methods that the JIT compiled are recognised too, and so need no guard. A newer runtime might free any of them.
        CodeKind ofOrdinary = Environment.Version.Major <= 11 ? CodeKind.Managed : CodeKind.FreeableManaged;
        Check.Equal(ofOrdinary, KindOfCodeWith(Ordinary()));

        // Once there is a collectible assembly, its methods are guarded, and so are those that it instantiates. No others are.
        TypeBuilder builder = AssemblyBuilder.DefineDynamicAssembly(new AssemblyName("collectible"), AssemblyBuilderAccess.RunAndCollect)
            .DefineDynamicModule("collectible").DefineType("Collectible", TypeAttributes.Sealed, typeof(ValueType));
        ILGenerator body =
            builder.DefineMethod("Get", MethodAttributes.Public | MethodAttributes.Static, typeof(long), []).GetILGenerator();
        body.Emit(OpCodes.Ldc_I8, 0x3344556677889911);
        body.Emit(OpCodes.Ret);
        Type type = builder.CreateType();
        Func<long>[] collectible = Array.ConvertAll(
            [
                type.GetMethod("Get"), typeof(Holder<>).MakeGenericType(type).GetMethod(nameof(Holder<>.OfType)),
                typeof(Holder<int>).GetMethod(nameof(Holder<>.OfMethod)).MakeGenericMethod(type),
            ],
            each => each.CreateDelegate<Func<long>>());
        new Span<ulong>(context->Process->PermanentHeaps, ProcessContext.HeapSlots).Clear();
        CodeCache.Flush(context);
        Instrumented.Count(() => collectible.Max(each => each()) + Ordinary(), out _);
        traces = new Span<Trace>(context->Traces + 1, context->TraceCount).ToArray();
        Check.Equal(ofOrdinary, KindOfCodeWith(Ordinary()));
        Array.ForEach(collectible, each => Check.Equal(CodeKind.FreeableManaged, KindOfCodeWith(each())));

        // On a runtime whose types we do not know, all jitted code is guarded.
        context->Process->CollectibleFlag = 0;
        context->Space.LastMethod = default;
        CodeCache.Flush(context);
        Instrumented.Count(both, out _);
        traces = new Span<Trace>(context->Traces + 1, context->TraceCount).ToArray();
        Check.Equal(CodeKind.FreeableManaged, KindOfCodeWith(Ordinary()));

        [MethodImpl(MethodImplOptions.NoInlining | MethodImplOptions.NoOptimization)]
        static long Ordinary() => 0x2233445566778899;
    }

    [Scenario]
    public static void AMethodThatIsPatchedBetweenRegionsIsTranslatedAgain()
    {
        Instrumented.Require();
        Func<long> run = () => Constant();
        run();
        Instrumented.Count(run, out _);
        ThreadContext* context = Instrumented.Thread.Context;
        long at = new Span<Trace>(context->Traces + 1, context->TraceCount).ToArray()
            .Select(trace =>
                new Span<byte>((void*)trace.Address, trace.SourceLength).IndexOf(BitConverter.GetBytes(Constant())) is >= 0 and int i
                    ? (long)trace.Address + i
                    : 0)
            .Max();

        Check.Equal(0, Libc.mprotect((nint)(at & ~4095), 4096, Libc.PROT_READ | Libc.PROT_WRITE | Libc.PROT_EXEC));
        *(byte*)at = 0;
        Thread.Sleep(110);
        Instrumented.Count(run, out long result);
        Check.Equal(0x1122334455667700, result);

        [MethodImpl(MethodImplOptions.NoInlining | MethodImplOptions.NoOptimization)]
        static long Constant() => 0x1122334455667788;
    }

    [Scenario]
    public static void AFullCacheChangesNoCount()
    {
        Instrumented.Require();
        using Routine program = RandomProgram.Create(3);
        var roomy = Instrumented.CountBeyondReturn(program, 20, out long expected);
        ThreadContext* context = Instrumented.Thread.Context;
        context->HotLimit = Limits.HotStart + Limits.Headroom + 1000;
        CodeCache.Flush(context);
        Check.Equal((roomy, expected), (Instrumented.CountBeyondReturn(program, 20, out long result), result));
        Check.That(context->Flushes > 100, context->Flushes);
    }

    [Scenario]
    public static void AStopFromAnotherThreadReturnsTheFirstToNativeCode()
    {
        Instrumented.Require();
        CountRegion region = Pmc.StartCount("instr", Instrumented.Options);
        ThreadContext* context = CountingThread.Current.Instrumented.Context;
        Check.Equal(1, context->IsTranslating);
        Check.Equal(UnavailableCause.WrongThread, Task.Factory.StartNew(region.StopCount, TaskCreationOptions.LongRunning).Result[0].Cause);
        Thread.Sleep(1);
        Check.Equal(0, context->IsTranslating);
        Check.That(Instrumented.Count(() => 0, out _)[0].HasValue && context->IsTranslating == 0);
    }

    [Scenario]
    public static void WritableAndExecutableMemoryIsNotNeeded()
    {
        Instrumented.Require();
        Sandbox.RefuseWritableCode();
        Check.That(Instrumented.Count(() => TortureCases.ThrowFilterFinally(1), out _)[0].Value > 1000);
    }

    [Scenario]
    public static void MemoryFilesAndProcAreNotNeeded()
    {
        const int CreateMemoryFile = 319;
        Instrumented.Require();
        Sandbox.Refuse(Errno.ENOSYS, CreateMemoryFile);
        Check.Equal(null, Installation.Ensure());
        *Installation.Process->MapsPath = 0;
        Check.That(Instrumented.Count(() => TortureCases.HardwareExceptions(1), out long result)[0].Value > 1000);
        Check.Equal(TortureCases.HardwareExceptions(1), result);
    }

    /// <summary>No kernel at hand has shadow stacks, so a filter answers the question in its place.</summary>
    [Scenario]
    public static void AShadowStackIsRefused()
    {
        const int ArchitectureControl = 158;
        Instrumented.Require();
        using var sayYes = new Routine((a, _) =>
        {
            a.mov(rax, __[rdx + RsiAt]);
            a.mov(__qword_ptr[rax], 1);
            a.mov(__qword_ptr[rdx + RaxAt], 0);
            a.ret();
        });
        using IDisposable handler = sayYes.Handle(SystemCallSignal);
        Sandbox.Trap(ArchitectureControl);
        Check.That(
            Instrumented.Count(() => 1, out long result)[0].Reason.Contains("shadow stack") && result == 1 && Installation.Process == null);
    }

    /// <summary>Run under a debugger with a breakpoint on getppid.</summary>
    [Scenario(Explicit = true)]
    public static void UnderANativeDebugger()
    {
        var parentId = (delegate* unmanaged<int>)Libc.Export("getppid");
        GivesUp(() => parentId(), parentId(), "breakpoint");
    }

    [Scenario(Explicit = true)]
    public static void OverflowTheStack()
    {
        Instrumented.Require();
        static long Forever(long depth) => Forever(depth + 1) + 1;
        Instrumented.Count(() => Forever(0), out _);
    }

    private static void RaiseUserSignal(Assembler a)
    {
        a.mov(edi, Environment.ProcessId);
        a.mov(esi, Libc.GetThreadId());
        a.mov(edx, UserSignal);
        a.mov(eax, 234);
        a.syscall();
    }

    internal static void GivesUp(Func<long> work, long expected, string why)
    {
        CounterValue count = Instrumented.Count(work, out long result)[0];
        Check.That(count.Cause == UnavailableCause.InstrumentationStopped && count.Reason.Contains(why), count);
        Check.Equal(expected, result);
        Check.That(Instrumented.Count(() => 0, out _)[0].HasValue);
    }

    private static class Holder<T>
    {
        public static long OfType() => 0x4455667788991122;

        public static long OfMethod<TOther>() => 0x5566778899112233;
    }
}
