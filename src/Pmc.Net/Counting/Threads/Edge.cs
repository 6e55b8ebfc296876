namespace PmcNet.Counting;

/// <summary>The ways to enter and leave a region. The overhead of each is calibrated separately.</summary>
internal enum Edge
{
    Start,
    Resume,
    AfterRead,
    Stop,
    Pause,
    BeforeRead,
    Dispose,
}
