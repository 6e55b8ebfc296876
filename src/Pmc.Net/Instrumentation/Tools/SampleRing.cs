namespace PmcNet.Instrumentation;

/// <summary>The ring buffer in which the sampled thread leaves its records for another thread.</summary>
internal unsafe struct SampleRing
{
    public long Period;

    /// <summary>The numbers of records written, read, and lost for want of room. Each is changed by one thread only.</summary>
    public long Head, Tail, Lost;

    /// <summary>
    /// The sampled thread sets IsBusy while it records, and then checks IsClosed. A thread that sets IsClosed, issues a process-wide
    /// barrier and then sees IsBusy clear may free all that the ring points to. The ring itself must stay until sampling is switched off.
    /// </summary>
    public volatile int IsClosed, IsBusy;

    public long* Records;

    /// <summary>The number of records, which is a power of two, and the size of each.</summary>
    public int Capacity, RecordWords;

    /// <summary>An eventfd that is written after each record.</summary>
    public int Wake;

    public SampleCall* Calls;
    public int CallCount, FramesAt, MaxFrames;

    /// <summary>The bounds of the thread's stack. Frame pointers outside them are not followed.</summary>
    public ulong StackBottom, StackTop;
}

/// <summary>The start of a record. The results of the ring's system calls follow it, and then the stack trace.</summary>
internal struct SampleHeader
{
    public ulong Address;
    public long Periods;
    public int Cpu, FrameCount;
    public bool HasFailedCall;
    public CounterTotals Counts;
}

/// <summary>A system call whose second argument is where its result goes, such as read, getrusage or clock_gettime.</summary>
internal struct SampleCall
{
    public long Number, First, Third, Expected;
    public int ResultWord;
}
