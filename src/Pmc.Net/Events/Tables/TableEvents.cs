using System.Text;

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

    /// <summary>Null for a row that is no event, or one that perf_event_open cannot reach by these fields.</summary>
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

    private static string TermsOf(TableRow row)
    {
        var terms = new StringBuilder();
        if (row.Text("ConfigCode") is not null)
            Add("config", row.Number("ConfigCode"));
        else if (row.Text("Unit") is not null && "FIXED".Equals(row.Text("Counter"), StringComparison.OrdinalIgnoreCase))
            return "event=0xff";
        else if (row.Text("EventCode") is not null)
            Add("event", row.Number("EventCode") | (row.Number("ExtSel") << 8));
        else if (row.Text("UMask") is null && row.Text("Counter") is null && row.Text("Unit") is null)
            throw TableFile.Damaged(row.File, $"{row["EventName"]} has no EventCode.");

        // Linux's tables have the extension folded in already. On I/O boxes it repeats the port and class masks.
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
