using System.Runtime.InteropServices;
using System.Runtime.Intrinsics.X86;
using PmcNet.Instrumentation;
using PmcNet.Interop;
using static Iced.Intel.AssemblerRegisters;

namespace PmcNet.Scenarios;

/// <summary>The translated code and the replay against single-stepping and a plain model.</summary>
internal static unsafe class ModelExactness
{
    private const int Passes = 40;

    [Scenario]
    public static void RandomProgramsAgreeWithTheReferenceModelUnderAStormOfSignals()
    {
        Instrumented.Require();
        using var trace = new RegisterTrace();
        using var memory = MappingHandle.Anonymous(MemoryProgram.Bytes, Libc.PROT_READ | Libc.PROT_WRITE);
        var seen = new long[CounterTotals.Length];
        for (int seed = 0; seed < 16; seed++)
        {
            using Routine program = seed % 4 == 3 ? RandomProgram.Create(seed) : MemoryProgram.Create(seed, (long)memory.Address);
            long[] totals = Compare(trace, program, RandomMachine(new Random(seed)), $"seed {seed}");
            seen = [.. seen.Zip(totals, (sum, total) => sum + total)];
        }

        Check.That(seen[(int)Counter.Cycles..].All(sum => sum > 100), string.Join(' ', seen));
    }

    /// <summary>Its code is not guarded and its loops are unrolled, unlike those of generated programs.</summary>
    [Scenario]
    public static void TheCLibraryAgreesWithTheReferenceModel()
    {
        const int Block = 1 << 16;
        Instrumented.Require();
        Check.SkipUnless(!Avx512F.IsSupported, "The reference model does not read AVX-512's mask registers.");
        using var trace = new RegisterTrace();
        using var memory = MappingHandle.Anonymous(3 * Block, Libc.PROT_READ | Libc.PROT_WRITE);
        nint format = Marshal.StringToHGlobalAnsi("%40lx and %ld, in %s");
        using var program = new Routine((a, _) =>
        {
            a.push(rbx);
            foreach (int size in new[] { 3, 70, 1000, 5000, Block })
            {
                Call("memmove", (long)memory.Address + size % 61, (long)memory.Address + Block, size);
                Call("memset", (long)memory.Address + 5, 0, size);
                Call("snprintf", (long)memory.Address, Block, format, size, size * 7919L, format);
            }

            a.pop(rbx);
            a.ret();

            void Call(string function, params long[] arguments)
            {
                foreach (var (register, value) in new[] { rdi, rsi, rdx, rcx, r8, r9 }.Zip(arguments))
                    a.mov(register, value);
                a.mov(rbx, Libc.Export(function));
                a.xor(eax, eax);
                a.call(rbx);
            }
        });
        program.Call(0);
        Compare(trace, program, new SimulationOptions { ColdStart = true }, "the C library");
    }

    private static SimulationOptions RandomMachine(Random random)
    {
        CacheGeometry Cache(int mostSets) =>
            new[] { 1, 2, 3, 8, 32 }[random.Next(5)] is var ways ? new(64 * ways << random.Next(int.Log2(mostSets) + 1), ways) : null;
        return new() { L1Data = Cache(64), L1Instruction = Cache(8), L2 = Cache(128), LastLevel = Cache(1024), ColdStart = true };
    }

    private static long[] Compare(RegisterTrace trace, Routine program, SimulationOptions machine, string name)
    {
        // It calls the first two data words around the program, on a stack whose place in a line is always the same.
        using var harness = new Routine((a, self) =>
        {
            a.push(rbp);
            a.mov(rbp, rsp);
            a.and(rsp, -64);
            a.AddInstruction(Iced.Intel.Instruction.Create(Iced.Intel.Code.Call_rm64, self.Slot(0)));
            a.mov(edi, Passes);
            a.mov(rax, program.Address);
            a.call(rax);
            a.AddInstruction(Iced.Intel.Instruction.Create(Iced.Intel.Code.Call_rm64, self.Slot(8)));
            a.leave();
            a.ret();
        });
        void Run(ulong first, ulong second)
        {
            (harness.Data[0], harness.Data[1]) = ((long)first, (long)second);
            harness.Call(0);
        }

        InstrumentedThread thread = Instrumented.Thread;
        long[] expected = ReferenceRun.Totals(trace.Step(toggle => Run(toggle, toggle)), machine);
        string Describe(Func<int, long> total) => $"{name} on {machine}: " + string.Join(' ', Enum.GetValues<Counter>()
            .Where(counter => counter is not (Counter.Branches or Counter.SystemCalls)).Select(counter => total((int)counter)));
        void Simulate()
        {
            Check.Equal(null, thread.Prepare(machine: machine));
            thread.AddRegions(1, fromOwner: true, simulates: true);
            CounterTotals before = thread.Counts;
            Run(thread.Context->X64.EnterStub, thread.Context->X64.LeaveStub);
            CounterTotals after = thread.Counts;
            thread.AddRegions(-1, fromOwner: true, simulates: true);
            Check.Equal(Describe(counter => expected[counter]), Describe(counter => after[counter] - before[counter]));
        }

        Simulate();
        long translations = thread.Translations;
        using (Instrumented.SignalStorm())
        {
            // Each new place at which a signal stops a block is translated afresh.
            for (int run = 0; run < 20 || (thread.Translations < translations + 50 && run < 2000); run++)
                Simulate();
        }

        Check.That(thread.Translations > translations, name);
        return expected;
    }
}
