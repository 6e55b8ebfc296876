using PmcNet.Events;

namespace PmcNet;

/// <summary>Names one value of a reading and gives its unit.</summary>
public sealed class CounterInfo
{
    internal CounterInfo(RequestedEvent requested, VirtualCounter? exported = null)
    {
        (Requested, Virtual) = (requested, exported);
        IsTime = requested.CanonicalName is "task-clock" or "cpu-clock" || requested.Kind == RequestedEventKind.Tool;
        IsCalibrated = requested.RepeatsExactly && requested.Parts is not [{ ExcludeUser: true }, ..];
        EncodedEvent? first = requested.Parts.Count > 0 ? requested.Parts[0] : null;
        Scale = IsTime ? 1 : first?.Scale ?? 1;
        Unit = IsTime ? "ns" : exported?.Unit ?? first?.Unit ?? "";
    }

    /// <summary>The event as typed, or its <c>name=</c> term.</summary>
    public string Name => Requested.Name;

    /// <summary>The unit of a value times <see cref="Scale"/>, such as <c>ns</c> or <c>Joules</c>. Empty for a plain count.</summary>
    public string Unit { get; internal init; }

    /// <summary>What a value is multiplied by to give <see cref="Unit"/>.</summary>
    public double Scale { get; }

    /// <summary>Whether the event has the term <c>percore</c>, which asks for one row for each core in place of its CPUs'.</summary>
    public bool IsPerCore => Requested.Parts is [{ PerCore: true }, ..];

    internal RequestedEvent Requested { get; }

    internal VirtualCounter? Virtual { get; }

    internal bool IsTime { get; }

    internal bool IsCalibrated { get; }

    internal bool IsDuration => Requested is { Kind: RequestedEventKind.Tool, CanonicalName: "duration_time" };

    internal bool IsPageFaults => Requested.CanonicalName is "page-faults" or "minor-faults";

    /// <summary>Returns <see cref="Name"/>.</summary>
    public override string ToString() => Name;
}
