using System.Runtime.InteropServices;
using System.Text;
using PmcNet.Counting;
using PmcNet.Instrumentation;
using PmcNet.Interop;
using PmcNet.Perf;
using static System.FormattableString;

namespace PmcNet;

/// <summary>What this machine can count, found by trying. It prints as a report.</summary>
public sealed class Diagnosis
{
    private readonly string _heading;

    private Diagnosis(string heading, IReadOnlyList<Capability> capabilities) => (_heading, Capabilities) = (heading, capabilities);

    /// <summary>Each kind of counting, and whether it works here.</summary>
    public IReadOnlyList<Capability> Capabilities { get; }

    /// <summary>The report.</summary>
    public override string ToString()
    {
        var text = new StringBuilder(_heading).Append('\n');
        foreach (Capability capability in Capabilities)
        {
            text.Append('\n').Append(capability.IsAvailable ? "  yes  " : "  no   ").Append(capability.Name);
            if (capability.Detail.Length > 0)
                text.Append('\n').AppendWrapped(capability.Detail, "       ");
        }

        return text.ToString();
    }

    internal static Diagnosis Of(CountingHost host)
    {
        var hardware = new CountOptions { Backend = CountBackend.Hardware, Host = host };
        string paranoid = host.Kernel.IsSupported && host.Kernel.ReadSetting("perf_event_paranoid") is { } level
            ? Invariant($", perf_event_paranoid {level}")
            : "";
        string heading =
            $"{RuntimeInformation.OSDescription}, {RuntimeInformation.ProcessArchitecture}, "
            + $"{RuntimeInformation.FrameworkDescription}{paranoid}";
        return new Diagnosis(heading,
        [
            Try("task-clock", "task-clock", hardware),
            Try("page-faults", "page-faults", hardware),
            Try("context-switches", "context-switches", hardware),
            Try("cpu-migrations", "cpu-migrations", hardware),
            Try("instructions and cycles, by the PMU", "instructions,cycles", hardware),
            Try("branch and cache misses", "branch-misses,cache-misses", hardware),
            Try("hardware events in kernel mode", "instructions:k", hardware),
            UserReads(hardware),
            Instrumentation(host),
            WholeSystem(hardware),
        ]);
    }

    private static Capability Try(string name, string events, CountOptions options)
    {
        using CounterGroup group = CounterGroup.Open(events, options);
        var values = new CounterValue[group.Count];
        group.Start();
        group.Stop(values);
        CounterValue worst = values.FirstOrDefault(value => !value.HasValue, values[0]);
        return new Capability(name, worst.HasValue, worst.Cause, worst.Reason ?? "");
    }

    private static Capability UserReads(CountOptions options)
    {
        using CounterGroup group = CounterGroup.Open("instructions", options);
        Reason? missing = group.Counters.Bindings[0].Unavailable;
        bool works = group.Counters.ReadsInUserSpace;
        return new Capability(
            "reading hardware counters with no system call",
            works,
            works ? UnavailableCause.None : missing?.Cause ?? UnavailableCause.NotSupported,
            works ? ""
            : missing is not null ? (missing == Reasons.NotLinux ? missing.Text : "It needs the PMU.")
            : $"Counts are the same, only dearer. {group.Counters.UserReadObstacle ?? "It needs a CPU with one type of core."}");
    }

    // FindObstacle only checks. It does not set up instrumentation.
    private static Capability Instrumentation(CountingHost host)
    {
        string? obstacle = host.Kernel.IsSupported ? InstrumentedThread.FindObstacle() : Reasons.NotLinux.Text;
        return new Capability(
            "instructions and branches, by instrumentation",
            obstacle is null,
            obstacle is null ? UnavailableCause.None : UnavailableCause.InstrumentationStopped,
            obstacle ?? "Exact, and needs no PMU, but the region runs more slowly.");
    }

    private static Capability WholeSystem(CountOptions options)
    {
        var target = new PerfTarget(-1, Platform.IsSupported ? Thread.GetCurrentProcessorId() : 0);
        CountPlan plan = CountingHost.PlanFor("cpu-clock", options);
        Reason? refusal = GroupPlanner.Plan(plan.Host, plan.Set.Events, target, _ => true, _ => true).Refused[0];
        return new Capability("whole CPUs and cgroups", refusal is null, refusal?.Cause ?? UnavailableCause.None, refusal?.Text ?? "");
    }
}

/// <summary>One line of a <see cref="Diagnosis"/>.</summary>
public sealed class Capability
{
    internal Capability(string name, bool isAvailable, UnavailableCause cause, string detail) =>
        (Name, IsAvailable, Cause, Detail) = (name, isAvailable, cause, detail);

    /// <summary>What was tried.</summary>
    public string Name { get; }

    /// <summary>Whether it works here.</summary>
    public bool IsAvailable { get; }

    /// <summary>The kind of reason why it does not.</summary>
    public UnavailableCause Cause { get; }

    /// <summary>Why it does not work and the remedy, or how it does. May be empty.</summary>
    public string Detail { get; }
}
