namespace PmcNet.Instrumentation;

internal static class StopCauses
{
    /// <summary>Why a thread had to return to native code, as a sentence about it.</summary>
    public static string Explain(StopCause cause) => cause switch
    {
        StopCause.UnknownInstruction =>
            "It met an instruction that it cannot translate, such as one of APX, a far branch or a transaction.",
        StopCause.Interrupt => "It met a breakpoint or a software interrupt. Detach the debugger, or keep that code out of the region.",
        StopCause.NotExecutable => "The program jumped to memory that cannot be read or executed.",
        StopCause.SingleStep => "The program began to single-step itself.",
        StopCause.HandlerReplaced => "The program replaced a handler for faults. Install it before the region.",
        StopCause.TooManyCloneSites => "The program creates threads or processes from too many different places.",
        StopCause.RestartableSequence => "It met a restartable sequence, as tcmalloc has, which is atomic only at its own address.",
        StopCause.SharedSignalStack =>
            "A fault was to be handled on the alternate signal stack, which the handlers of other signals use too.",
        StopCause.Escaped => "A signal handler jumped out of the region's code, and did not return to it.",
        StopCause.OtherTranslator => "It began an instrumented region of another copy of Pmc.Net.",
        StopCause.NoMemoryForModel => "The simulation could not map its memory: check the limit on address space.",
        StopCause.OtherMachine => "It was in a region of its own that simulates other caches.",
        _ => "The thread has ended since.",
    };
}
