using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>An exit that has code of its own.</summary>
internal struct CompiledExit
{
    public uint Exit, Code;
}

/// <summary>An entry in the list of the exits whose code leaves a branch out, since it has only ever gone one way.</summary>
internal struct Dependent
{
    public int Exit, Next;
}

/// <summary>The compiled replays of a thread. They lie at the end of its code cache.</summary>
internal unsafe struct ReplayCode
{
    public const uint Start = Limits.CodeBytes - (4 << 20), RareStart = Limits.CodeBytes - (1 << 20);
    public const int MostExits = 1 << 15, MostDependents = 1 << 15;

    /// <summary>The checks, and the calls that are made when one fails.</summary>
    public X64Assembler Usual, Rare;

    /// <summary>Replays records from the given one on, and returns the first whose exit has no code.</summary>
    public delegate*<byte*, byte*> Enter;

    /// <summary>The routines that all replays share, and the end of those.</summary>
    public ulong Leave, Straddle, Events;

    public uint SharedEnd;
    public CompiledExit* Exits;
    public Dependent* Dependents;

    /// <summary>The exits from the second number on are compiled but not yet in use.</summary>
    public int ExitCount, Published, DependentCount;
}
