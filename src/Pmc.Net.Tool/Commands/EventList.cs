namespace PmcNet.Tool.Commands;

/// <summary>The lists of <c>pmc events</c>.</summary>
/// <param name="encoder">Knows the machine's names.</param>
/// <param name="output">Where to.</param>
/// <param name="isVerbose">Adds descriptions.</param>
/// <param name="onlyNames">Prints a name on each line, and nothing else.</param>
/// <param name="hiddenPmus">PMUs whose events are left out.</param>
internal sealed class EventList(EventEncoder encoder, Outlet output, bool isVerbose, bool onlyNames, string[] hiddenPmus)
{
    public bool IsEmpty { get; private set; } = true;

    /// <summary>Lists one of perf list's kinds, or else all that matches.</summary>
    public void WriteAll(string? filter)
    {
        EventOrigin[] origins = filter switch
        {
            "hw" or "hardware" => [EventOrigin.Hardware],
            "sw" or "software" => [EventOrigin.Software, EventOrigin.Tool],
            "cache" or "hwcache" => [EventOrigin.Cache],
            "tool" => [EventOrigin.Tool],
            "pmu" => [EventOrigin.Sysfs, EventOrigin.VendorTable],
            "tracepoint" => [EventOrigin.Tracepoint],
            "pfm" => [EventOrigin.LibPfm],
            _ => [],
        };
        if (origins.Length > 0)
        {
            WriteEvents(null, origins);
        }
        else if (filter is "metric" or "metrics")
        {
            WriteMetrics(null);
        }
        else if (filter is "metricgroup" or "metricgroups")
        {
            WriteGroups();
        }
        else
        {
            WriteEvents(filter);
            WriteMetrics(filter);
        }
    }

    public void WriteEvents(string? filter, params EventOrigin[] origins)
    {
        foreach (EventInfo e in encoder.ListEvents(filter)
            .Where(e => (origins.Length == 0 || origins.Contains(e.Origin)) && !hiddenPmus.Contains(e.Pmu)))
        {
            Write(e.Name, e.Pmu is null ? KindOf(e.Origin) : $"{KindOf(e.Origin)}, {e.Pmu}", e.Description);
        }
    }

    public void WriteMetrics(string? filter)
    {
        foreach (MetricInfo metric in encoder.ListMetrics(filter))
        {
            string groups = metric.Groups.Count > 0 ? $" in {string.Join(", ", metric.Groups)}" : "";
            Write(metric.Name, $"Metric{groups}{(metric.UnavailableReason is null ? "" : "; not on this machine")}", metric.Description,
                $"= {metric.Formula}", metric.UnavailableReason);
        }
    }

    private static string KindOf(EventOrigin origin) => origin switch
    {
        EventOrigin.Cache => "Hardware cache event",
        EventOrigin.Mnemonic => "PMCTrack mnemonic",
        EventOrigin.Sysfs => "Kernel PMU event",
        EventOrigin.VendorTable => "Vendor's event",
        EventOrigin.LibPfm => "libpfm4 event",
        _ => $"{origin} event",
    };

    private void WriteGroups()
    {
        var groups = from metric in encoder.ListMetrics() from name in metric.Groups group metric.Name by name;
        foreach (var members in groups.OrderBy(members => members.Key, StringComparer.Ordinal))
            Write(members.Key, "Metric group", string.Join(", ", members));
    }

    private void Write(string name, string kind, params string?[] details)
    {
        IsEmpty = false;
        output.Write(onlyNames ? name + "\n" : $"  {name,-50} {output.Paint($"[{kind}]", Outlet.Dim)}\n");
        foreach (string? detail in details)
        {
            if (isVerbose && !onlyNames && !string.IsNullOrEmpty(detail))
                output.WriteWrapped(detail, "       ");
        }
    }
}
