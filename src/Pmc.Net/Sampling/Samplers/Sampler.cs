using PmcNet.Interop;
using PmcNet.Perf;

namespace PmcNet.Sampling;

/// <summary>What a session lends its sampler.</summary>
internal sealed record SamplerContext(SamplingPlan Plan, SampleSink Sink, Waiter Waiter, int DeliveryThreadId);

/// <summary>
/// Makes a session's rows. It is opened and started by the thread that starts the session, may be frozen by any, and is otherwise
/// the delivery thread's: Begin, Pump until the end, Freeze, Finish, Dispose.
/// </summary>
internal abstract class Sampler(SamplerContext context) : IDisposable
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
    public static Sampler Open(SamplerContext context)
    {
        SamplingPlan plan = context.Plan;
        Sampler sampler =
            plan.IsEventBased ? InstrumentedSampler.IsWanted(plan) ? new InstrumentedSampler(context) : new ThresholdSampler(context)
            : plan.Options.Breakdown == BreakdownBy.Thread ? new ThreadIntervalSampler(context)
            : new TargetIntervalSampler(context);
        try
        {
            sampler.Attach();
            return sampler;
        }
        catch
        {
            sampler.Dispose();
            throw;
        }
    }

    /// <summary>Counting begins.</summary>
    public abstract void Start();

    /// <summary>The delivery thread's first step.</summary>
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
            StopTime = Clock.Now();
        }
    }

    /// <summary>Delivers what is left, and the remainders.</summary>
    public abstract void Finish();

    public abstract void Dispose();

    /// <exception cref="PmcException">The kernel refused.</exception>
    protected static void Switch(KernelGroup group, bool on)
    {
        if (group.SetEnabled(on) is { } failure)
            throw failure.ToException();
    }

    /// <summary>Opens what the sampler needs. Whatever it throws, <see cref="Dispose"/> cleans up.</summary>
    protected abstract void Attach();

    protected abstract void StopCounting();
}
