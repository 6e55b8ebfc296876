namespace PmcNet.Benchmarks;

internal static class CountingSuite
{
    [Suite("counting")]
    public static void Run()
    {
        using var group = CounterGroup.Open(Floor.Events);
        List<(string, Action)> contenders =
        [
            Floor.TwoReads(group),
            ("CounterGroup Start + Stop", Floor.EmptyRegionOf(group)),
            ("Pmc.StartCount + StopCount", () => Pmc.StartCount(Floor.Events).StopCount()),
        ];
        if (Papi.TryOpen("perf::TASK-CLOCK", "perf::PAGE-FAULTS") is { } papi)
            contenders.Add(("PAPI_start + PAPI_stop", papi.StartAndStop));

        Timing[] timings = Race.Run(rounds: 201, callsPerRound: 2000, [.. contenders]);
        Race.AtMost("CounterGroup / floor", timings[1].RatioTo(timings[0]), 1.10);
        Race.AtMost("CounterGroup, bytes", timings[1].Bytes, 0);
        if (timings.Length > 3)
            Race.AtMost("CounterGroup / PAPI", timings[1].RatioTo(timings[3]), 0.65);
        Race.AtMost("StartCount / floor", timings[2].RatioTo(timings[0]), 1.25);
        Race.AtMost("StartCount, bytes", timings[2].Bytes, 256);
    }
}
