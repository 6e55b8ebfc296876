namespace PmcNet.Instrumentation;

/// <summary>
/// How to recover the native state of a thread that a signal stops in translated code. It holds from its offset to the next point's.
/// </summary>
internal struct Point
{
    /// <summary>The original instruction that comes next, or 0 if <see cref="ThreadContext.Target"/> holds it.</summary>
    public ulong Address;

    public uint Offset;

    /// <summary>How many instructions of the block have been executed, and how many it has.</summary>
    public byte Done, BlockLength;

    public PointBits Bits;
    public ToolSteps Steps;
}

/// <summary>How the registers and the stack differ from the native ones.</summary>
[Flags]
internal enum PointBits : byte
{
    None = 0,

    /// <summary>With <see cref="RegisterSaved"/>, these bits say which register is in <see cref="X64State.SavedRegister"/>.</summary>
    RegisterNumber = 7,
    RegisterSaved = 8,
    FlagsSaved = 16,
    R11Saved = 32,

    /// <summary>The top of the stack holds a word that natively would not be there.</summary>
    ExtraWord = 64,

    /// <summary>A guard is reading the original code, so a fault means that the code has been unmapped.</summary>
    InGuard = 128,
}
