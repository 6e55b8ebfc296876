using System.Runtime.InteropServices;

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

    private static readonly byte* Code = ExecutableMemory.Publish(Platform.IsX64 ? X64 : Arm64());

    public static bool AreMapped => Code != null;

    /// <summary>Reads the clock that an event's page converts to nanoseconds.</summary>
    public static delegate*<ulong> ReadClock => (delegate*<ulong>)(Code + ClockAt);

    /// <summary>Runs a loop of so many steps, at least one.</summary>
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

    private static ReadOnlySpan<byte> X64 =>
    [
        0x0F, 0x31, 0x48, 0xC1, 0xE2, 0x20, 0x48, 0x09, 0xD0, 0xC3, // rdtsc; shl rdx, 32; or rax, rdx; ret
        0xCC, 0xCC, 0xCC, 0xCC, 0xCC, 0xCC,
        0x48, 0xFF, 0xCF, 0x75, 0xFB, 0xC3, // dec rdi; jnz back; ret
        0xCC, 0xCC, 0xCC, 0xCC, 0xCC, 0xCC, 0xCC, 0xCC, 0xCC, 0xCC,
        0x64, 0x48, 0x8B, 0x04, 0x25, 0, 0, 0, 0, 0xC3, // mov rax, fs:[0]; ret
        0xCC, 0xCC, 0xCC, 0xCC, 0xCC, 0xCC,
        0x48, 0xC7, 0x07, 0, 0, 0, 0, 0xC3, // mov qword [rdi], 0; ret
        0xCC, 0xCC, 0xCC, 0xCC, 0xCC, 0xCC, 0xCC, 0xCC,
        0x0F, 0xAE, 0xE8, // lfence, or rdpmc could overtake the instructions that it is to count
        0x8D, 0x4F, 0xFF, 0x0F, 0x33, 0x48, 0xC1, 0xE2, 0x20, 0x48, 0x09, 0xD0, 0xC3, // lea ecx, [rdi-1]; rdpmc; shl; or; ret
    ];

    private static ReadOnlySpan<byte> Arm64()
    {
        const uint Return = 0xD65F03C0;
        List<uint> words =
        [
            0xD53BE040, Return, 0, 0, // mrs x0, cntvct_el0
            0xF1000400, 0x54FFFFE1, Return, 0, // subs x0, x0, 1; b.ne back
            0xD53BD040, Return, 0, 0, // mrs x0, tpidr_el0
            0xF900001F, Return, 0, 0, // str xzr, [x0]
        ];
        for (uint counter = 0; counter < 31; counter++)
            words.AddRange([0xD53BE800 + (counter << 5), Return]); // mrs x0, pmevcntr<counter>_el0
        words.AddRange([0xD53B9D00, Return]); // mrs x0, pmccntr_el0
        words.AddRange([0xD53B9400, Return]); // mrs x0, pmicntr_el0
        return MemoryMarshal.AsBytes(CollectionsMarshal.AsSpan(words));
    }
}
