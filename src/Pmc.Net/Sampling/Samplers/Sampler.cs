using PmcNet.Interop;
using PmcNet.Perf;

namespace PmcNet.Sampling;

/// <summary>The parts of a session that its sampler uses.</summary>
internal sealed record SamplerContext(SamplingPlan Plan, SampleSink Sink, Waiter Waiter, int DeliveryThreadId);

/// <summary>
/// Produces a session's rows. The thread that starts the session calls Open and Start. The delivery thread then calls Begin, Pump
/// repeatedly, Freeze, Finish and Dispose. Any other thread may call Freeze too.
/// </summary>
internal abstract class Sampler(SamplerContext context) : IDisposable
{
    /// <summary>The polling interval in nanoseconds, which bounds the delay in noticing a sample or a target's end.</summary>
    protected const long Patience = 25_000_000;

    public long StopTime { get; private set; }

    public virtual bool HasEnded => Tasks.HasEnded(Plan.Target);

    protected SamplingPlan Plan => context.Plan;

    protected SampleSink Sink => context.Sink;

    protected Waiter Waiter => context.Waiter;

    /// <summary>Guards switching counters on and off. It is never held during a callback.</summary>
    protected object Switching { get; } = new();

    protected bool IsFrozen { get; private set; }

    /// <summary>The index of the event set that is counting now.</summary>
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

    /// <summary>Stops counting. Later calls do nothing, and it never throws.</summary>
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

    /// <summary>Opens what the sampler needs. If it throws, <see cref="Dispose"/> cleans up.</summary>
    protected abstract void Attach();

    protected abstract void StopCounting();
}
