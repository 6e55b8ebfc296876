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
