using System.Diagnostics;
using System.Globalization;
using System.Text.Json;
using System.Text.Json.Nodes;

namespace PmcNet.Benchmarks;

/// <summary>What vendors' tables cost to load. It needs a copy of intel/perfmon in PMC_EVENTS_DIR.</summary>
internal static class EncoderSuite
{
    private const string Table = "SKX/events/skylakex_core.json", Event = "INST_RETIRED.ANY_P";
    private const string SysfsVariable = "PMC_BENCHMARK_SYSFS", TablesVariable = "PMC_EVENTS_DIR";

    [Suite("encoder")]
    public static void Run()
    {
        string tables = Environment.GetEnvironmentVariable(TablesVariable) ?? "";
        if (!File.Exists(Path.Join(tables, Table)))
        {
            Console.WriteLine($"Skipped: set {TablesVariable} to a copy of intel/perfmon that has {Table}.");
            return;
        }

        string scratch = Directory.CreateTempSubdirectory("pmc-benchmark-").FullName;
        try
        {
            Write(scratch, "bus/event_source/devices/cpu/type", "4");
            Write(scratch, "bus/event_source/devices/cpu/format/event", "config:0-7");
            Write(scratch, "mapfile.csv", File.ReadAllText(Path.Join(tables, "mapfile.csv")));
            Write(scratch, Table, TenTimes(Path.Join(tables, Table)));
            Measure(tables, scratch);
        }
        finally
        {
            Directory.Delete(scratch, recursive: true);
        }
    }

    /// <summary>Prints the milliseconds that a process's first string takes, and then its first vendor name, with the compiling.</summary>
    [Suite("encoder-first-load", IsChild = true)]
    public static void FirstLoad()
    {
        long start = Stopwatch.GetTimestamp();
        var encoder = new EventEncoder(Skylake(Environment.GetEnvironmentVariable(SysfsVariable)!));
        encoder.Encode("instr,cycles");
        TimeSpan withoutTable = Stopwatch.GetElapsedTime(start);
        encoder.Encode(Event);
        TimeSpan table = Stopwatch.GetElapsedTime(start) - withoutTable;
        Console.Write(FormattableString.Invariant($"{withoutTable.TotalMilliseconds} {table.TotalMilliseconds}"));
    }

    private static void Measure(string tables, string scratch)
    {
        Machine machine = Skylake(scratch);
        Timing[] timings = Race.Run(
            rounds: 21,
            callsPerRound: 2,
            ("floor: read the table and parse its JSON", () => JsonDocument.Parse(File.ReadAllBytes(Path.Join(tables, Table))).Dispose()),
            ("new encoder, a name from the Skylake-SP table", () => new EventEncoder(machine, tables).Encode(Event)),
            ("new encoder, a name from a table ten times as large", () => new EventEncoder(machine, scratch).Encode(Event)),
            ("new encoder, instr,cycles", () => new EventEncoder(machine, tables).Encode("instr,cycles")));
        Race.AtMost("loading the table, ms", timings[1].Nanoseconds / 1e6, 100);
        double[][] first = [.. Enumerable.Range(0, 7).Select(_ => InNewProcess(scratch))];
        Race.AtMost("the same in a new process, with compiling, ms", Race.Median(first.Select(run => run[1])), 100);
        Race.AtMost("ten times the table / the table", timings[2].RatioTo(timings[1]), 15);
        Console.WriteLine($"  a process's first string (instr,cycles), with compiling: {Race.Median(first.Select(run => run[0])):0} ms");
        Console.WriteLine($"  the table / the floor: {timings[1].RatioTo(timings[0]):0.0}");
    }

    private static double[] InNewProcess(string sysfs)
    {
        var start = new ProcessStartInfo("dotnet", [typeof(EncoderSuite).Assembly.Location, "encoder-first-load"]);
        start.RedirectStandardOutput = true;
        start.Environment[SysfsVariable] = sysfs;
        using Process child = Process.Start(start)!;
        return Array.ConvertAll(child.StandardOutput.ReadToEnd().Split(' '), text => double.Parse(text, CultureInfo.InvariantCulture));
    }

    private static Machine Skylake(string sysfs) => Machine.FromSysfs(sysfs, "GenuineIntel-6-55-4");

    private static string TenTimes(string table)
    {
        JsonNode root = JsonNode.Parse(File.ReadAllText(table))!;
        JsonArray events = root["Events"]!.AsArray();
        foreach (JsonNode? original in events.ToList())
        {
            for (int copy = 1; copy < 10; copy++)
            {
                events.Add(original!.DeepClone());
                events[^1]!["EventName"] = $"{original["EventName"]}_{copy}";
            }
        }

        return root.ToJsonString(new JsonSerializerOptions(JsonSerializerOptions.Default) { WriteIndented = true });
    }

    private static void Write(string root, string file, string content)
    {
        Directory.CreateDirectory(Path.GetDirectoryName(Path.Join(root, file))!);
        File.WriteAllText(Path.Join(root, file), content);
    }
}
