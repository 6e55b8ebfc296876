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
    /// <param name="options">What to count over, and by what means.</param>
    /// <remarks>A valid event that cannot be counted here is <see cref="CounterStatus.Unavailable"/>, and the others go on.</remarks>
    /// <exception cref="EventSyntaxException">The string is malformed or names an unknown event.</exception>
    /// <exception cref="PmcException">An event cannot be counted and <see cref="CountOptions.ThrowIfUnavailable"/> is set.</exception>
    [MethodImpl(Window.Fixed)]
    public static CountRegion StartCount(string events, CountOptions? options = null) => CountRegion.Start(events, options);

    /// <summary>Tries each kind of counter, and says what this machine can count, why not the rest, and the remedy.</summary>
    public static Diagnosis Diagnose() => Diagnosis.Of(CountingHost.Real);
}
