using System.Runtime.CompilerServices;
using PmcNet.Counting;

namespace PmcNet;

/// <summary>Measures code with CPU and kernel counters.</summary>
/// <example>
/// <code>
/// using var c = Pmc.StartCount("instr,cycles");
/// Work();
/// Console.WriteLine(c.StopCount());
/// </code>
/// </example>
public static partial class Pmc
{
    /// <summary>Starts counting a region, by default on the calling thread.</summary>
    /// <param name="events">Events as perf or PMCTrack take them, such as <c>instr,cycles</c> or <c>{branches,branch-misses}:u</c>.</param>
    /// <param name="options">The scope, backend and other options, or null for the defaults.</param>
    /// <remarks>
    /// A valid event that cannot be counted here is <see cref="CounterStatus.Unavailable"/>, and the rest are still counted.
    /// </remarks>
    /// <exception cref="EventSyntaxException">The string is malformed or names an unknown event.</exception>
    /// <exception cref="PmcException">An event cannot be counted and <see cref="CountOptions.ThrowIfUnavailable"/> is set.</exception>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)] // Inlined or compiled to a jump, so it adds nothing to the region.
    public static unsafe CountRegion StartCount(string events, CountOptions? options = null) =>
        CountRegion.Start(events, options, &Meters.BeyondThread);

    /// <summary>Counts asynchronous work and all that it awaits or starts, on whichever threads it runs.</summary>
    /// <param name="events">The events, as for <see cref="StartCount"/>.</param>
    /// <param name="work">The work to count. If it fails or is cancelled, the returned task does the same.</param>
    /// <param name="options">The options. <see cref="CountScope.Thread"/>, the default, becomes <see cref="CountScope.AsyncFlow"/>.</param>
    /// <inheritdoc cref="StartCount" path="/exception"/>
    public static Task<CounterReading> CountAsync(string events, Func<Task> work, CountOptions? options = null)
    {
        ArgumentNullException.ThrowIfNull(events);
        ArgumentNullException.ThrowIfNull(work);
        options ??= CountOptions.Default;
        return Count(options.IsCallingThread ? options with { Scope = CountScope.AsyncFlow } : options);

        // An async method has an execution context of its own, so the caller does not become part of the flow.
        async Task<CounterReading> Count(CountOptions scoped)
        {
            using CountRegion region = StartCount(events, scoped);
            await work().ConfigureAwait(false);
            return region.StopCount();
        }
    }

    /// <summary>Tries each kind of counter, and reports what works here, with the cause and remedy for what does not.</summary>
    public static Diagnosis Diagnose() => Diagnosis.Of(CountingHost.Real);
}
