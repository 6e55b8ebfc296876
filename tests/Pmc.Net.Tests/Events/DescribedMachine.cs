using System.Collections.Concurrent;
using System.Text.Json;

[assembly: AssemblyFixture(typeof(PmcNet.Tests.Events.DescribedMachine.CleanUp))]

namespace PmcNet.Tests.Events;

/// <summary>The machines of the oracle, written out as sysfs trees that last until the tests end.</summary>
internal static class DescribedMachine
{
    private static readonly TemporaryDirectory Trees = new();
    private static readonly ConcurrentDictionary<string, Lazy<Machine>> Plain = new();

    public static string OraclePath(string file) => Repository.PathOf($"tests/Pmc.Net.Tests/Events/Oracle/{file}");

    public static string IntelTables => Repository.ReferenceData("oracle/intel-perfmon");

    public static Machine Named(string name) => Plain.GetOrAdd(name, _ => new(() => Variant(name))).Value;

    /// <summary>An encoder that ignores PMC_EVENTS_DIR.</summary>
    public static EventEncoder Encoder(string name, string tables = "") => new(Named(name), tables);

    /// <summary>A machine with another identity, or with files added or (for null) removed. <c>~</c> is the folder of the PMUs.</summary>
    public static Machine Variant(string name, string cpuId = null, params (string Path, string Content)[] changes)
    {
        using var description = JsonDocument.Parse(File.ReadAllText(OraclePath($"machines/{name}.json")));
        var files = description.RootElement.GetProperty("files").EnumerateObject().ToDictionary(f => f.Name, f => f.Value.GetString());
        foreach (var (path, content) in changes)
            files[path.Replace("~", "bus/event_source/devices/", StringComparison.Ordinal)] = content;

        string folder = Guid.NewGuid().ToString("N");
        foreach (var (path, content) in files.Where(f => f.Value is not null))
            Trees.Write($"{folder}/{path}", content);
        return Machine.FromSysfs(Path.Combine(Trees.Path, folder), cpuId ?? description.RootElement.GetProperty("cpuid").GetString());
    }

    /// <summary>Two Cortex-A57 cores, listed first, and two Cortex-A53 ones.</summary>
    public static Machine BigLittle() => Variant(
        "cortex-a57",
        null,
        ("~armv8_cortex_a57/cpus", "0-1"),
        ("~armv8_cortex_a53/cpus", "2-3"),
        ("~armv8_cortex_a53/type", "11"),
        ("~armv8_cortex_a53/format/event", "config:0-15"),
        ("devices/system/cpu/cpu0/cpu_capacity", "1024"),
        ("devices/system/cpu/cpu2/cpu_capacity", "446"),
        ("devices/system/cpu/cpu2/regs/identification/midr_el1", "0x00000000410fd034"));

    /// <summary>The events as <c>type:config[:config1]</c> in hexadecimal, with the levels that they count if any is left out.</summary>
    public static string Codes(this EventEncoder encoder, string text) => string.Join(' ', encoder.Encode(text).Select(e =>
        $"{e.Type}:{e.Config:x}{(e.Config1 == 0 ? "" : $":{e.Config1:x}")}"
        + (e.ExcludeUser || e.ExcludeKernel || e.ExcludeHypervisor ? $"/{(e.ExcludeUser ? "" : "u")}{(e.ExcludeKernel ? "" : "k")}" : "")));

    public sealed class CleanUp : IDisposable
    {
        public void Dispose() => Trees.Dispose();
    }
}
