using PmcNet.Sampling;

namespace PmcNet.Profiling.Recording;

/// <summary>Starts sessions whose records are taken as the kernel wrote them.</summary>
internal static class RawSampling
{
    /// <summary>An event that never fires, for a session that wants only switches and changes.</summary>
    public const string NoEvent = "dummy:u:ebs=1";

    // Tracepoints and stack dumps come in bursts. It is halved while locked memory is short.
    private const int BufferBytes = 4 << 20;

    /// <exception cref="PmcException">An event cannot be sampled, or the target does not exist.</exception>
    public static SamplingSession Start(string events, ProfileOptions options, IRawRecords records, Action<ProcessChange> onChange) =>
        Pmc.StartSampling(events, static (in _) => { }, new SamplingOptions
        {
            Scope = options.Scope,
            Target = options.Target,
            Backend = CountBackend.Hardware,
            Frequency = options.Frequency,
            CallChains = options.CallStacks,
            BufferSize = BufferBytes,
            OnProcessChange = onChange,
            Raw = records,
        });
}
