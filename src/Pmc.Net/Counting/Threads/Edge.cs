namespace PmcNet.Counting;

/// <summary>The ways into and out of a region. Each has a share of the overhead of its own.</summary>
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
