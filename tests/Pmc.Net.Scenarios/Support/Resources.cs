namespace PmcNet.Scenarios;

/// <summary>What this process holds.</summary>
internal static class Resources
{
    /// <summary>What each open descriptor refers to. Assemblies are left out, since the JIT may load one at any time.</summary>
    public static string[] Descriptors =>
        [.. Directory.GetFiles("/proc/self/fd").Select(TargetOf).Where(target => Path.GetExtension(target) is not (null or ".dll"))];

    public static int PerfDescriptors => Descriptors.Count(target => target == "anon_inode:[perf_event]");

    /// <summary>Event pages, rings and code caches.</summary>
    public static int OwnMappings => File.ReadLines("/proc/self/maps")
        .Count(line => line.Contains("[perf_event]", StringComparison.Ordinal) || line.Contains("memfd:pmc.net", StringComparison.Ordinal));

    /// <summary>Waits up to ten seconds for something that another thread brings about.</summary>
    public static bool Eventually(Func<bool> condition) => SpinWait.SpinUntil(condition, TimeSpan.FromSeconds(10));

    private static string TargetOf(string path)
    {
        try
        {
            return new FileInfo(path).LinkTarget;
        }
        catch (IOException)
        {
            return null;
        }
    }
}
