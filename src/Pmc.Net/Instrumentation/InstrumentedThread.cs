namespace PmcNet.Instrumentation;

/// <summary>What the counting layer needs of a source that counts by translation.</summary>
internal abstract class InstrumentedThread
{
    public abstract (long Instructions, long Branches) Counts { get; set; }

    public abstract long Entries { get; }

    public abstract long Translations { get; }

    public abstract long Stops { get; }

    public abstract string LastStop { get; }

    public static string? FindObstacle() => "This build has no instrumented source.";

    public static InstrumentedThread? TryAttach(out string? obstacle)
    {
        obstacle = FindObstacle();
        return null;
    }

    public abstract string? Prepare(bool countBranches);

    public abstract void AddRegions(int change, bool fromOwner);

    public abstract void Enter();

    public abstract void Leave();

    public abstract void Detach();
}
