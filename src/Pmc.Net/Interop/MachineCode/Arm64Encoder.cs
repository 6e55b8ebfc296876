namespace PmcNet.Interop;

/// <summary>Encodes the few arm64 instructions of <see cref="CpuRoutines"/>.</summary>
internal static class Arm64Encoder
{
    /// <summary><c>ret</c>, and <c>udf #0</c> for the gaps between routines.</summary>
    public const uint Ret = 0xD65F03C0, Padding = 0;

    public static uint Mrs(Arm64Register to, SystemRegister from) => 0xD5200000 | (uint)from << 5 | (uint)to;

    public static uint Subs(Arm64Register to, Arm64Register from, byte value) => 0xF1000000 | (uint)value << 10 | (uint)from << 5 | (uint)to;

    public static uint Str(Arm64Register from, Arm64Register address) => 0xF9000000 | (uint)address << 5 | (uint)from;

    /// <summary><c>b.ne</c>, by a number of instructions from itself.</summary>
    public static uint BranchIfNotEqual(int instructions) => 0x54000001 | ((uint)instructions & 0x7FFFF) << 5;
}

internal enum Arm64Register : uint
{
    X0 = 0,
    Zero = 31,
}

/// <summary>Each is its op0, op1, CRn, CRm and op2 fields.</summary>
internal enum SystemRegister : uint
{
    /// <summary>CNTVCT_EL0.</summary>
    VirtualCount = 3 << 14 | 3 << 11 | 14 << 7 | 0 << 3 | 2,

    /// <summary>TPIDR_EL0.</summary>
    ThreadPointer = 3 << 14 | 3 << 11 | 13 << 7 | 0 << 3 | 2,

    /// <summary>PMEVCNTR0_EL0, which the other 30 follow.</summary>
    FirstEventCounter = 3 << 14 | 3 << 11 | 14 << 7 | 8 << 3 | 0,

    /// <summary>PMCCNTR_EL0.</summary>
    CycleCounter = 3 << 14 | 3 << 11 | 9 << 7 | 13 << 3 | 0,

    /// <summary>PMICNTR_EL0.</summary>
    InstructionCounter = 3 << 14 | 3 << 11 | 9 << 7 | 4 << 3 | 0,
}
