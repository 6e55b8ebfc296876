using PmcNet.Counting.Feeds;
using PmcNet.Sampling.Rings;

namespace PmcNet.Sampling.Sources;

/// <summary>What a session lends its source.</summary>
internal sealed record SourceContext(SamplingPlan Plan, SampleSink Sink, Waiter Waiter, int ReaderId);

/// <summary>
/// Makes a session's rows. It is opened and started by the thread that starts the session, may be frozen by any, and is otherwise
/// the reader's: Begin, Pump until the end, Freeze, Finish, Dispose.
/// </summary>
internal abstract class SampleSource(SourceContext context) : IDisposable
{
    /// <summary>The longest that a sample waits in a ring, and that the end of a target goes unnoticed.</summary>
    protected const long Patience = 25_000_000;

    public long StopTime { get; private set; }

    public virtual bool HasEnded => Tasks.HasEnded(Plan.Target);

    protected SamplingPlan Plan => context.Plan;

    protected SampleSink Sink => context.Sink;

    protected Waiter Waiter => context.Waiter;

    /// <summary>Guards switching counters on and off. It is never held during a callback.</summary>
    protected object Switching { get; } = new();

    protected bool IsFrozen { get; private set; }

    /// <summary>The set whose turn it is.</summary>
    protected int Active { get; set; }

    /// <exception cref="PmcException">The target does not exist, or cannot be sampled.</exception>
    public static SampleSource Open(SourceContext context)
    {
        SamplingPlan plan = context.Plan;
        SampleSource source =
            plan.IsEventBased ? InstrumentedSource.IsWanted(plan) ? new InstrumentedSource(context) : new ThresholdSource(context)
            : plan.Options.Breakdown == BreakdownBy.Thread ? new ThreadIntervals(context)
            : new TargetIntervals(context);
        try
        {
            source.Attach();
            return source;
        }
        catch
        {
            source.Dispose();
            throw;
        }
    }

    /// <summary>Counting begins.</summary>
    public abstract void Start();

    /// <summary>The reader's first step.</summary>
    public virtual void Begin()
    {
    }

    /// <summary>Waits once, until the deadline at the latest, and delivers what has come.</summary>
    public abstract void Pump(long deadline);

    /// <summary>Counting ends. Only the first call counts, and none throws.</summary>
    public void Freeze()
    {
        lock (Switching)
        {
            if (IsFrozen)
                return;
            IsFrozen = true;
            StopCounting();
            StopTime = WallClockFeed.Now();
        }
    }

    /// <summary>Delivers what is left, and the remainders.</summary>
    public abstract void Finish();

    public abstract void Dispose();

    /// <summary>Opens what the source needs. Whatever it throws, <see cref="Dispose"/> cleans up.</summary>
    protected abstract void Attach();

    protected abstract void StopCounting();
}
