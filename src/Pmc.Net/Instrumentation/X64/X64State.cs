namespace PmcNet.Instrumentation;

/// <summary>The part of a thread's context that its translated code and its stubs use.</summary>
internal struct X64State
{
    /// <summary>Where borrowed registers are kept. The flags are stored as <c>lahf</c> and <c>seto al</c> leave them.</summary>
    public ulong SavedR11, SavedRegister, SavedFlags;

    /// <summary>The addresses of two tables, divided by their scale, so that a lookup needs only one register.</summary>
    public ulong BucketsOver8, ReturnsOver4;

    /// <summary>The stubs at the head of the cache, which outlive a flush.</summary>
    public ulong LookupStub, MissStub, ResumeStub, DispatchStub, EnterStub, LeaveStub, LeftStub, SystemCallStub, ArrivalStub, BirthStub;

    /// <summary>The stub that leaves translated code by way of the dispatcher.</summary>
    public ulong LeavingStub;

    /// <summary>The stack pointer with which the thread last entered translated code, or 0.</summary>
    public ulong EntryStack;

    /// <summary>Where the thread goes once it has left translated code: to a return, or into its follower.</summary>
    public ulong AfterLeaving;

    /// <summary>The program's stack pointer while the translator runs, and the translator's own stack.</summary>
    public ulong ProgramStack, StackBottom, StackTop;
}

/// <summary>What the dispatch stub saves of the program, ending in the frame that <c>iretq</c> resumes it from.</summary>
internal struct Registers
{
    public ulong Rax, Rcx, Rdx, Rbx, Unused, Rbp, Rsi, Rdi, R8, R9, R10, R11, R12, R13, R14, R15;
    public ulong Rip, Cs, Flags, Rsp, Ss;
}

/// <summary>The trace that is being built.</summary>
internal unsafe struct TraceDraft
{
    /// <summary>A private copy of the original code at <see cref="Address"/>.</summary>
    public byte* Source;

    public ulong Address;

    /// <summary>Its instructions, and their end.</summary>
    public Instruction* Decoded, End;

    /// <summary>Where its translation begins, after any guard.</summary>
    public ulong AfterGuard;

    public PendingCall* Calls;
    public int CallCount;

    /// <summary>The state at the end of the code that has been emitted.</summary>
    public Point Now;

    /// <summary>The program does not need the arithmetic flags here, so a tool may change them.</summary>
    public bool AreFlagsDead;
}

/// <summary>A call whose second half is emitted after the end of its trace.</summary>
internal unsafe struct PendingCall
{
    /// <summary>The callee is 0 for an indirect call.</summary>
    public ulong ReturnAddress, Callee;

    /// <summary>Where an indirect call is likely to go, or 0.</summary>
    public ulong Likely;

    public uint Link;

    /// <summary>The point just before the call.</summary>
    public Point* Before;
}
