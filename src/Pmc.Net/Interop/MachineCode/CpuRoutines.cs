using System.Runtime.InteropServices;
using static PmcNet.Interop.Arm64Encoder;
using static PmcNet.Interop.X64Operands;

namespace PmcNet.Interop;

/// <summary>
/// The few instructions that C# cannot express, mapped at first use. They are short leaves,
/// so they are called like managed code, with no transition.
/// </summary>
internal static unsafe class CpuRoutines
{
    /// <summary>The instructions in one step of <see cref="Loop"/>.</summary>
    public const int LoopStepLength = 2;

    /// <summary>On arm64 each counter has an instruction of its own, in a routine of this size.</summary>
    public const int Arm64CounterStride = 8;

    private const int ClockAt = 0, LoopAt = 16, ThreadAt = 32, ClearAt = 48, CounterAt = 64;

    private static readonly byte* Code = ExecutableMemory.Publish(Platform.IsX64 ? X64() : Arm64());

    public static bool AreMapped => Code != null;

    /// <summary>Reads the clock that an event's page converts to nanoseconds.</summary>
    public static delegate*<ulong> ReadClock => (delegate*<ulong>)(Code + ClockAt);

    /// <summary>Runs a loop for the given number of steps, which must be at least one.</summary>
    public static delegate*<long, void> Loop => (delegate*<long, void>)(Code + LoopAt);

    /// <summary>Reads the thread pointer, which no two living threads share.</summary>
    public static delegate*<nint> ReadThreadPointer => (delegate*<nint>)(Code + ThreadAt);

    /// <summary>A native function that zeroes the word that its argument points to.</summary>
    public static nint ClearWord => (nint)(Code + ClearAt);

    /// <summary>
    /// Reads the counter whose index in an event's page is given. On x64 the index is the argument;
    /// on arm64 the routine is at this address plus the index times <see cref="Arm64CounterStride"/>.
    /// </summary>
    public static byte* ReadCounter => Code + CounterAt - (Platform.IsX64 ? 0 : Arm64CounterStride);

    private static ReadOnlySpan<byte> X64()
    {
        byte[] bytes = new byte[CounterAt + 32];
        fixed (byte* start = bytes)
        {
            var code = new X64Assembler { Writable = start, Position = ClockAt };
            code.Rdtsc();
            ReturnEdxAndEax(ref code);

            code.Position = LoopAt;
            code.Dec(Rdi);
            code.JmpIf(Condition.NotEqual, LoopAt);
            code.Ret();

            code.Position = ThreadAt;
            code.With(Prefix.Fs);
            code.Mov(Rax, At(NoRegister));
            code.Ret();

            code.Position = ClearAt;
            code.Mov(Eax, 0);
            code.Mov(At(Rdi), Rax);
            code.Ret();

            // Without the fence, rdpmc could overtake the instructions that it is to count.
            code.Position = CounterAt;
            code.Lfence();
            code.Lea(Ecx, At(Rdi, -1));
            code.Rdpmc();
            ReturnEdxAndEax(ref code);
        }

        return bytes;
    }

    private static void ReturnEdxAndEax(ref X64Assembler code)
    {
        code.Shl(Rdx, 32);
        code.Or(Rax, Rdx);
        code.Ret();
    }

    private static ReadOnlySpan<byte> Arm64()
    {
        const Arm64Register X0 = Arm64Register.X0;
        List<uint> words =
        [
            Mrs(X0, SystemRegister.VirtualCount), Ret, Padding, Padding,
            Subs(X0, X0, 1), BranchIfNotEqual(instructions: -1), Ret, Padding,
            Mrs(X0, SystemRegister.ThreadPointer), Ret, Padding, Padding,
            Str(Arm64Register.Zero, address: X0), Ret, Padding, Padding,
        ];
        for (uint counter = 0; counter < 31; counter++)
            words.AddRange([Mrs(X0, SystemRegister.FirstEventCounter + counter), Ret]);
        words.AddRange([Mrs(X0, SystemRegister.CycleCounter), Ret, Mrs(X0, SystemRegister.InstructionCounter), Ret]);
        return MemoryMarshal.AsBytes(CollectionsMarshal.AsSpan(words));
    }
}
