using System.Diagnostics;
using System.Globalization;
using System.Runtime.InteropServices;
using System.Text.Json;
using PmcNet.Profiling;
using static PmcNet.Benchmarks.InstalledTool;

namespace PmcNet.Benchmarks;

/// <summary>Reading and writing perf.data, beside perf.</summary>
internal static class PerfDataSuite
{
    private const int Million = 1_000_000;

    [Suite("perf-data")]
    public static void Run() => WithTool((pmc, scratch) =>
    {
        string real = $"{scratch}/real", small = $"{scratch}/small", large = $"{scratch}/large";
        using PerfRecording recording = Profiler.Record(real, "cpu-clock", new ProfileOptions { Frequency = 10_000 });
        var orders = Enumerable.Range(0, 300).Select(i => new { Id = i, Name = $"order {i}", Lines = new[] { i * 0.5, i * 2.0 } }).ToList();
        while (recording.Samples < 50_000)
            JsonDocument.Parse(JsonSerializer.Serialize(orders)).Dispose();
        recording.Stop();
        Repeat(real, small, Million);
        Repeat(real, large, 10 * Million);

        Timing[] times = Race.Run(
            rounds: 3, callsPerRound: 1,
            ("perf report --stdio, a million samples", () => Execute("perf", "report", "--stdio", "-i", small)),
            ("pmc report, a million samples", () => Execute(pmc, "report", "-n", "0", small)),
            ("pmc report, ten million samples", () => Execute(pmc, "report", "-n", "0", large)));
        Race.AtMost("pmc report / perf report", times[1].RatioTo(times[0]), 1);
        Race.AtMost("ten million / a million", times[2].RatioTo(times[1]), 10);
        Race.AtMost("peak memory, ten million / a million", PeakBytes(pmc, "report", large) / PeakBytes(pmc, "report", small), 1.1);

        double Recording(string seconds) => PeakBytes(
            pmc, "record", "-qN", "--format=perf", "-F20000", "-o", $"{scratch}/flat", "--duration", seconds, "sha1sum", "/dev/zero");
        Race.AtMost("peak memory of recording, 20 s / 2 s", Recording("20") / Recording("2"), 1.1);
        Array.ForEach([.. recording.PerfMaps], File.Delete);
    });

    private static double PeakBytes(string program, params string[] arguments)
    {
        using Process child = Process.Start(new ProcessStartInfo(program, arguments) { RedirectStandardOutput = true })!;
        _ = child.StandardOutput.ReadToEndAsync();
        long peak = 0;
        while (!child.WaitForExit(20))
        {
            string? line = Machines.Sysfs.Read($"/proc/{child.Id}/status")?.Split('\n')
                .FirstOrDefault(each => each.StartsWith("VmHWM", StringComparison.Ordinal));
            peak = line is null ? peak : long.Parse(line[6..^2], CultureInfo.InvariantCulture);
        }

        return peak * 1024.0;
    }

    /// <summary>Makes a longer recording with the same real stacks, by adding its samples again and again at later times.</summary>
    private static void Repeat(string from, string to, int samples)
    {
        const int DataOffset = 5, DataSize = 6, FeatureBits = 9, TimeWord = 4, Sample = 9, RoundEnd = 68;
        byte[] bytes = File.ReadAllBytes(from);
        Span<long> header = MemoryMarshal.Cast<byte, long>(bytes.AsSpan(0, 104));
        (int start, int end) = ((int)header[DataOffset], (int)(header[DataOffset] + header[DataSize]));
        using FileStream file = File.Create(to);
        file.Write(bytes, 0, start);
        for (int at = start, size, round = 0; samples > 0; (at, round) = at + size < end ? (at + size, round) : (start, round + 1))
        {
            Span<byte> record = bytes.AsSpan(at, size = BitConverter.ToUInt16(bytes, at + 6));
            if (round == 0 || record[0] is Sample or RoundEnd)
                file.Write(record);
            if (record[0] == Sample && samples-- > 0)
                MemoryMarshal.Cast<byte, long>(record)[TimeWord] += 1_000_000_000_000;
        }

        long growth = file.Position - end;
        int features = header[FeatureBits..].ToArray().Sum(bits => System.Numerics.BitOperations.PopCount((ulong)bits));
        for (int i = 0; i < features; i++)
            MemoryMarshal.Cast<byte, long>(bytes.AsSpan(end))[2 * i] += growth;
        header[DataSize] += growth;
        file.Write(bytes.AsSpan(end));
        file.Position = 0;
        file.Write(bytes, 0, start);
    }
}
