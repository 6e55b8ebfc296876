using Iced.Intel;
using PmcNet.Counting;
using PmcNet.Interop;
using static Iced.Intel.AssemblerRegisters;

namespace PmcNet.Scenarios;

/// <summary>What other native code in the process, and the process's limits, may bring about.</summary>
internal static unsafe class Neighbours
{
    [Scenario]
    public static void ANativeLibraryThatIsNamedLikeAnAssemblyIsGuarded()
    {
        Instrumented.Require();
        string path = Path.Combine(Directory.CreateTempSubdirectory().FullName, "Native.Interop.dll");
        File.WriteAllBytes(path, Routine.Assemble(a =>
        {
            var end = a.CreateLabel();

            // The carry lives across a decrement, which compiled C# never has it do.
            a.mov(eax, 0);
            a.stc();
            a.dec(edi);
            a.jz(end);
            a.adc(eax, 0);
            a.Label(ref end);
            a.ret();
        }, 0));

        using (var file = File.OpenHandle(path))
        {
            using var borrowed = new DescriptorHandle((int)file.DangerousGetHandle());
            nint code = Libc.mmap(0, 4096, Libc.PROT_READ | Libc.PROT_EXEC, Libc.MAP_PRIVATE, borrowed, 0);
            borrowed.SetHandleAsInvalid();
            Check.SkipUnless(code != -1, "The temporary folder does not allow execution.");
            Instrumented.Count(() => ((delegate* unmanaged<int, int>)code)(5), out long carry);
            Check.Equal(0, Libc.munmap(code, 4096));
            Thread.Sleep(110);
            Check.That(carry == 1 && Instrumented.Count(() => 0, out _)[0].HasValue);
        }

        Directory.Delete(Path.GetDirectoryName(path), recursive: true);
    }

    /// <summary>The translator looks for a method's header in the pages before it, and wherever a word in them points.</summary>
    [Scenario]
    public static void MemoryNearTheCodeMayVanishAtAnyMoment()
    {
        const int Page = Routine.PageBytes, Before = 8 * Page, Executable = Libc.PROT_READ | Libc.PROT_EXEC;
        Instrumented.Require();
        byte[] returnNine = Routine.Assemble(a =>
        {
            a.mov(eax, 9);
            a.ret();
        }, 0);
        byte* start = GroundTruth.MapPages(Before + 2 * Page), after = start + Before + Page, code = after - returnNine.Length;
        returnNine.CopyTo(new Span<byte>(code, returnNine.Length));
        new Span<long>(start + Before, 8).Fill((long)start);
        Check.Equal(0, Libc.mprotect((nint)start, Before + 2 * Page, Executable));
        Func<long> work = () => ((delegate* unmanaged<long>)code)();
        Instrumented.Count(work, out _);

        bool isOver = false;
        Thread neighbour = ProcessScope.Started(() =>
        {
            for (int turn = 0; !Volatile.Read(ref isOver); turn++)
            {
                int protection = turn % 2 == 0 ? Libc.PROT_NONE : Executable;
                Check.Equal((0, 0), (Libc.mprotect((nint)start, Before, protection), Libc.mprotect((nint)after, Page, protection)));
            }
        });
        for (int round = 0; round < 3000; round++)
        {
            Instrumentation.CodeCache.Flush(Instrumented.Thread.Context);
            Check.That(Instrumented.Count(work, out long result)[0].HasValue && result == 9);
        }

        Volatile.Write(ref isOver, true);
        neighbour.Join();
    }

    [Scenario]
    public static void AnInstructionMayLieAcrossTwoPagesAtAnyByte()
    {
        const int Page = Routine.PageBytes;
        Instrumented.Require();
        byte[] routine = Routine.Assemble(a =>
        {
            a.mov(rax, 0x1122334455667788);
            a.add(rax, 0x1000);
            a.ret();
        }, 0);
        HashSet<long> counts = [];
        for (int inFirstPage = 1; inFirstPage <= routine.Length; inFirstPage++)
        {
            byte* start = GroundTruth.MapPages(2 * Page), code = start + Page - inFirstPage;
            routine.CopyTo(new Span<byte>(code, routine.Length));
            Check.Equal(0, Libc.mprotect((nint)start, 2 * Page, Libc.PROT_READ | Libc.PROT_EXEC));
            Func<long> work = () => ((delegate*<long>)code)();
            counts.Add(Enumerable.Range(0, 3).Min(_ => Instrumented.Count(work, out long _)[0].Value));
            Instrumented.Count(work, out long result);
            Check.Equal(0x1122334455668788, result);
        }

        Check.Equal(1, counts.Count);
    }

    [Scenario]
    public static void WhereMemoryCannotBeCopiedCompiledMethodsAreGuarded()
    {
        const int ReadProcessMemory = 310;
        Instrumented.Require();
        Sandbox.Refuse(Errno.EPERM, ReadProcessMemory);
        Check.That(Instrumented.Count(() => TortureCases.HardwareExceptions(1), out long result)[0].Value > 1000);
        Check.Equal((TortureCases.HardwareExceptions(1), 0UL), (result, Instrumented.Thread.Context->Space.LastMethod.End));
    }

    [Scenario]
    public static void ARestartableSequenceRunsAtItsOwnAddress()
    {
        Instrumented.Require();
        using var sequence = new Routine((a, self) =>
        {
            a.AddInstruction(Instruction.Create(Code.Lea_r64_m, Register.RAX, self.Slot(0)));
            a.mov(eax, 8);
            a.ret();
        });
        sequence.Data[1] = (long)sequence.Address + 7;
        Hazards.GivesUp(() => sequence.Call(0), 8, "restartable sequence");
    }

    [Scenario]
    public static void AFaultIsHandledNativelyWhereOtherSignalsShareItsStack()
    {
        const int ProfilingSignal = 27;
        Instrumented.Require();
        using var tick = new Routine((a, _) => a.ret());
        using IDisposable handler = tick.Handle(ProfilingSignal, onSignalStack: true);
        Hazards.GivesUp(() => TortureCases.HardwareExceptions(0), TortureCases.HardwareExceptions(0), "alternate signal stack");
    }

    [Scenario]
    public static void ALimitOnFileSizeDoesNotKillTheProcess()
    {
        Instrumented.Require();
        Sandbox.LimitFileSize(1 << 20);
        Check.That(Instrumented.Count(() => TortureCases.ThrowFilterFinally(1), out _)[0].Value > 1000);
    }

    [Scenario]
    public static void RegionsOfThreadsWhoseCachesAreGoneCanStillBeStopped()
    {
        Instrumented.Require();
        var regions = new CountRegion[10];
        using var together = new Barrier(regions.Length);
        Thread[] threads = [.. Enumerable.Range(0, regions.Length).Select(i => new Thread(() =>
        {
            Instrumented.Thread.Context->Stops++;
            regions[i] = Pmc.StartCount("instr", Instrumented.Options);
            together.SignalAndWait();
        }))];
        Array.ForEach(threads, thread => thread.Start());

        Check.That(Resources.Eventually(() => threads.All(thread => !thread.IsAlive) && ThreadRegistry.Snapshot().Length == 0));
        Check.That(regions.All(region => region.StopCount()[0].Cause == UnavailableCause.WrongThread));
    }
}
