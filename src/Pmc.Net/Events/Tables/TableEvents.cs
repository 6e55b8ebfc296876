using System.Text;
using PmcNet.Machines;

namespace PmcNet.Events;

/// <summary>Turns a row of an Intel perfmon or Linux pmu-events table into the terms of a PMU.</summary>
internal static class TableEvents
{
    private static readonly (string Field, string Term)[] PlainFields =
    [
        ("CounterMask", "cmask"), ("Invert", "inv"), ("EdgeDetect", "edge"), ("AnyThread", "any"), ("Equal", "eq"),
        ("PortMask", "ch_mask"), ("FCMask", "fc_mask"), ("RdWrMask", "rdwrmask"), ("EnAllCores", "enallcores"),
        ("EnAllSlices", "enallslices"), ("SliceId", "sliceid"), ("ThreadMask", "threadmask"), ("SampleAfterValue", "period"),
    ];

    private static readonly string[] FixedCounterFamilies = ["INST_RETIRED.", "CPU_CLK_UNHALTED.", "TOPDOWN", "PERF_METRICS."];

    /// <summary>Returns null if the row is not an event, or if its fields do not say how perf_event_open can count it.</summary>
    public static NamedEvent? FromRow(TableRow row, string? corePmu)
    {
        if (row.Text("EventName") is not { } name || name.AsSpan().ContainsAny(':', '='))
            return null;
        if (row.Text("CounterType") == "FREERUN" && row.Number("EventCode") != 0xff)
            return null;

        var (scale, unit) = Numbers.SplitScaleUnit(row.Text("ScaleUnit") ?? "");
        return new NamedEvent(name, FixedCounterTerms(name) ?? TermsOf(row))
        {
            Description = row.Text("BriefDescription") ?? row.Text("PublicDescription") ?? "",
            Pmu = PmuOf(row) ?? corePmu,
            Scale = scale,
            Unit = unit,
            Defect = MissingField(row, name) is { } field ? $"its row in '{row.File}' gives no {field}." : null,
        };
    }

    /// <summary>The PMU, or kind of uncore box, that the row's <c>Unit</c> stands for.</summary>
    public static string? PmuOf(TableRow row) => row.Text("Unit") switch
    {
        null or "cpu" or "core" => null,
        "CBO" => "cbox",
        "SBO" => "sbox",
        "QPI LL" => "qpi",
        "UPI LL" => "upi",
        "iMPH-U" => "arb",
        "L3PMC" => "amd_l3",
        "DFPMC" => "amd_df",
        "UMCPMC" => "amd_umc",

        // HiSilicon's "hisi_sccl,ddrc" covers hisi_sccl1_ddrc0 and its like.
        var unit when unit.Contains(',') => unit.Replace(',', '*') + "*",
        var unit => unit.ToLowerInvariant(),
    };

    /// <summary>The tables give fixed counters made-up codes. Like perf, ask for the real event, which any counter can take.</summary>
    private static string? FixedCounterTerms(string name) => name.ToUpperInvariant() switch
    {
        "INST_RETIRED.ANY" or "INST_RETIRED.ANY_P" => "event=0xc0,period=2000003",
        "CPU_CLK_UNHALTED.THREAD" or "CPU_CLK_UNHALTED.CORE" => "event=0x3c,period=2000003",
        "CPU_CLK_UNHALTED.THREAD_ANY" => "event=0x3c,any=1,period=2000003",
        "CPU_CLK_UNHALTED.REF" => "event=0,umask=0x3,period=2000003",
        _ => null,
    };

    /// <summary>A field without which the row would encode some other event, or null if it is complete.</summary>
    private static string? MissingField(TableRow row, string name)
    {
        if (FixedCounterTerms(name) is not null || row.Text("ConfigCode") is not null || IsFixedUncoreCounter(row))
            return null;
        if (row.IsBlank("EventCode") || (!row.ContainsKey("EventCode") && !(row.OmitsZeros && MayHaveCodeZero(row, name))))
            return "EventCode";
        return row.IsBlank("UMask") ? "UMask" : row.IsBlank("MSRValue") && row.Number("MSRIndex") != 0 ? "MSRValue" : null;
    }

    /// <summary>Code 0 is a real event on many uncore boxes. On a core it only stands for Intel's fixed and top-down counters.</summary>
    private static bool MayHaveCodeZero(TableRow row, string name) =>
        PmuOf(row)?.StartsWith("cpu_", StringComparison.Ordinal) == false
        || (row.Number("UMask") != 0 && (row.Text("Counter")?.StartsWith("Fixed", StringComparison.OrdinalIgnoreCase) == true
            || Array.Exists(FixedCounterFamilies, family => name.StartsWith(family, StringComparison.OrdinalIgnoreCase))));

    private static bool IsFixedUncoreCounter(TableRow row) =>
        row.Text("Unit") is not null && "FIXED".Equals(row.Text("Counter"), StringComparison.OrdinalIgnoreCase);

    private static string TermsOf(TableRow row)
    {
        var terms = new StringBuilder();
        if (row.Text("ConfigCode") is not null)
            Add("config", row.Number("ConfigCode"));
        else if (IsFixedUncoreCounter(row))
            return "event=0xff";
        else
            Add("event", row.Number("EventCode") | (row.Number("ExtSel") << 8));

        // Linux's tables already include UMaskExt in UMask. On I/O boxes, UMaskExt only repeats the port and class masks.
        ulong unitMask = row.Number("UMask");
        bool extends = unitMask <= 0xff && row.Number("PortMask") == 0 && row.Number("FCMask") == 0;
        Add("umask", extends ? unitMask | (row.Number("UMaskExt") << 8) : unitMask);
        foreach (var (field, term) in PlainFields)
            Add(term, row.Number(field));
        Add(row.Number("MSRIndex") switch { 0x1a6 or 0x1a7 => "offcore_rsp", 0x3f6 => "ldlat", 0x3f7 => "frontend", _ => "config1" },
            row.Number("MSRValue"));

        // Linux's tables give a filter as terms. Intel's give the second filter register, which is the upper half of config1.
        if (row.Text("Filter") is { } filter && filter.Contains('='))
            terms.Append(',').Append(filter);
        else if ("Filter1".Equals(row.Text("Filter"), StringComparison.OrdinalIgnoreCase))
            Add("config1", row.Number("FILTER_VALUE") << 32);

        return terms.ToString().TrimStart(',');

        void Add(string term, ulong value)
        {
            if (value != 0)
                terms.Append(',').Append(term).Append('=').Append(Numbers.Hex(value));
        }
    }
}
