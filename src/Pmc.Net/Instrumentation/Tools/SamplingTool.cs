using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;
using static PmcNet.Interop.X64Operands;

namespace PmcNet.Instrumentation;

/// <summary>
/// Writes a record to a ring each time a period of instructions has passed. Each basic block first compares the count with the
/// threshold. That changes only a register and the flags, which the emitter recovers, so a signal has nothing to undo.
/// </summary>
[ExcludeFromCodeCoverage]
internal unsafe struct SamplingTool
{
    public SampleRing* Ring;
    public long Threshold;

    [MethodImpl(Anywhere.Unoptimized)]
    public static void Attach(Tool* tool)
    {
        tool->BeforeBlock = &PutCheck;
        tool->OnExit = &Record;
    }

    [MethodImpl(Anywhere.Unoptimized)]
    private static void PutCheck(ThreadContext* context, Instruction* last)
    {
        Emitter.SaveFlags(context);
        ulong due = Emitter.PutExit(context, ExitKind.Tool + (int)ToolId.Sampling, context->Draft.Now.Address, restoresFlags: true);
        context->Hot.Mov(Rax, At(CountingTool.LanesOf(context, Counter.Instructions)));
        context->Hot.Cmp(Rax, At(&context->Sampling.Threshold));
        context->Hot.JmpIf(Condition.NotLess, due);
        Emitter.RestoreFlags(context);
    }

    [MethodImpl(Anywhere.Unoptimized)]
    private static void Record(ThreadContext* context, Registers* registers, ulong address)
    {
        SampleRing* ring = context->Sampling.Ring;
        ring->IsBusy = 1;
        if (ring->IsClosed == 0)
            Append(context, ring, registers, address);
        else
            context->Sampling.Threshold = long.MaxValue;
        ring->IsBusy = 0;
    }

    [MethodImpl(Anywhere.Unoptimized)]
    private static void Append(ThreadContext* context, SampleRing* ring, Registers* registers, ulong address)
    {
        // Thresholds stay on multiples of the period, so that overshoots do not add up.
        long periods = 0;
        for (; context->Sampling.Threshold <= *CountingTool.LanesOf(context, Counter.Instructions); periods++)
            context->Sampling.Threshold += ring->Period;
        if (ring->Head - ring->Tail >= ring->Capacity)
        {
            ring->Lost++;
            return;
        }

        ProcessContext* process = context->Process;
        long* record = ring->Records + (ring->Head & (ring->Capacity - 1)) * ring->RecordWords;
        var header = (SampleHeader*)record;
        header->Address = address;
        header->Periods = periods;
        header->Cpu = 0;
        header->HasFailedCall = false;
        CountingTool.Read(context, (long*)&header->Counts);
        process->SystemCall(SystemCalls.GetCpu, (long)&header->Cpu, 0, 0, 0);
        for (SampleCall* call = ring->Calls; call < ring->Calls + ring->CallCount; call++)
        {
            if (process->SystemCall(call->Number, call->First, (long)(record + call->ResultWord), call->Third, 0) != call->Expected)
                header->HasFailedCall = true;
        }

        header->FrameCount = WalkFrames(ring, registers, (ulong*)record + ring->FramesAt);

        // The record is complete before the head moves: x86 keeps stores in order, and the JIT does not reorder unoptimised code.
        ring->Head++;
        long one = 1;
        process->SystemCall(SystemCalls.Write, ring->Wake, (long)&one, sizeof(long), 0);
    }

    [MethodImpl(Anywhere.Unoptimized)]
    private static int WalkFrames(SampleRing* ring, Registers* registers, ulong* returnAddresses)
    {
        int count = 0;
        ulong floor = registers->Rsp, frame = registers->Rbp;
        while (count < ring->MaxFrames && floor >= ring->StackBottom && frame >= floor && frame < ring->StackTop - 16 && (frame & 7) == 0)
        {
            returnAddresses[count++] = ((ulong*)frame)[1];
            floor = frame + 16;
            frame = *(ulong*)frame;
        }

        return count;
    }
}
