using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;

namespace PmcNet.Instrumentation.Translation;

/// <summary>Where the counted thread leaves its samples for another thread: records of a fixed number of words.</summary>
internal unsafe struct SampleRing
{
    // The words of a record. The results of the calls follow them, and then the call chain.
    public const int AddressWord =
        0, InstructionsWord = 1, BranchesWord = 2, StopsWord = 3, CpuWord = 4, FailedWord = 5, FrameCountWord = 6;
    public const int PeriodsWord = 7, FixedWords = 8;

    public long Period;

    /// <summary>The records written, and those read. Each is changed by one side only.</summary>
    public long Head, Tail;

    public long Lost;

    /// <summary>
    /// The thread sets the second while it records, and then looks at the first. Whoever sets the first, issues a process-wide barrier
    /// and then sees the second clear may free all that the ring points to. The ring itself must outlast the thread's use of it.
    /// </summary>
    public volatile int IsClosed, IsBusy;

    public long* Records;

    /// <summary>A power of two.</summary>
    public int Capacity;

    public int RecordWords;

    /// <summary>An eventfd that is written after each record.</summary>
    public int Wake;

    public SampleCall* Calls;
    public int CallCount;
    public int FramesAt, MaxFrames;

    /// <summary>Frame pointers are followed only between the stack pointer and this address, if it lies within the stack.</summary>
    public ulong StackBottom, StackTop;
}

/// <summary>A system call whose second argument is where its result goes, such as read, getrusage or clock_gettime.</summary>
internal struct SampleCall
{
    public long Number, First, Third, Expected;
    public int ResultWord;
}

[ExcludeFromCodeCoverage]
internal static unsafe class SampleRecorder
{
    [MethodImpl(Anywhere.Compiled)]
    public static void Record(ThreadContext* context, Registers* registers, ulong address)
    {
        SampleRing* ring = context->Samples;
        if (ring == null)
        {
            context->NextSample = long.MaxValue;
            return;
        }

        ring->IsBusy = 1;
        if (ring->IsClosed == 0)
            Append(context, ring, registers, address);
        else
            context->NextSample = long.MaxValue;
        ring->IsBusy = 0;
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void Append(ThreadContext* context, SampleRing* ring, Registers* registers, ulong address)
    {
        const long WriteCall = 1, GetCpuCall = 309;

        // Thresholds stay on multiples of the period, so that overshoots do not add up.
        long passed = 0;
        for (; context->NextSample <= *context->Instructions; passed++)
            context->NextSample += ring->Period;
        if (ring->Head - ring->Tail >= ring->Capacity)
        {
            ring->Lost++;
            return;
        }

        ProcessContext* process = context->Process;
        long* record = ring->Records + (ring->Head & (ring->Capacity - 1)) * ring->RecordWords;
        for (int i = 0; i < SampleRing.FixedWords; i++)
            record[i] = 0;
        for (int lane = 0; lane < ThreadContext.Lanes; lane++)
        {
            record[SampleRing.InstructionsWord] += context->Instructions[lane];
            record[SampleRing.BranchesWord] += context->Branches[lane];
        }

        record[SampleRing.AddressWord] = (long)address;
        record[SampleRing.PeriodsWord] = passed;
        record[SampleRing.StopsWord] = context->Stops;
        process->SystemCall(GetCpuCall, (long)(record + SampleRing.CpuWord), 0, 0, 0);
        for (SampleCall* call = ring->Calls; call < ring->Calls + ring->CallCount; call++)
        {
            if (process->SystemCall(call->Number, call->First, (long)(record + call->ResultWord), call->Third, 0) != call->Expected)
                record[SampleRing.FailedWord] = 1;
        }

        record[SampleRing.FrameCountWord] = WalkFrames(ring, registers, (ulong*)record + ring->FramesAt);

        // x86 keeps stores in order, and the call above keeps the compiler from moving them.
        ring->Head++;
        long one = 1;
        process->SystemCall(WriteCall, ring->Wake, (long)&one, sizeof(long), 0);
    }

    [MethodImpl(Anywhere.Compiled)]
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
