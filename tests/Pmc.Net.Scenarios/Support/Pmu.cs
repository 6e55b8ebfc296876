using PmcNet.Interop;

namespace PmcNet.Scenarios;

internal static class Pmu
{
    public static CountOptions Hardware { get; } = new() { Backend = CountBackend.Hardware };

    /// <summary>The process runs in the emulated guest, whose kernel settings are its own to change.</summary>
    public static bool IsEmulated => Environment.GetEnvironmentVariable("PMC_EMULATED_GUEST") == "1";

    /// <summary>A real CPU runs ten times as many instructions in a second as the emulated one, whose clock is 1 GHz.</summary>
    public static long AsLongAs(long emulatedInstructions) => emulatedInstructions * (IsEmulated ? 1 : 10);

    /// <summary>Skips the scenario where there is no PMU. In the guest, that is a failure.</summary>
    public static void Require()
    {
        Check.That(ThisMachine.HasPmu || !IsEmulated);
        Check.SkipUnless(ThisMachine.HasPmu, ThisMachine.NoPmu);
    }

    /// <summary>Skips the scenario where the kernel refuses perf_event_open altogether.</summary>
    public static void RequirePerfEvents() => Check.SkipUnless(ThisMachine.HasPerfEvents, ThisMachine.NoPerfEvents);

    public static void RequireWholeSystem() => Check.SkipUnless(ThisMachine.CountsWholeCpus, ThisMachine.NoWholeCpus);

    /// <summary>Skips the scenario where the kernel offers no reads in user space, as arm64's do not before Linux 5.17.</summary>
    public static void RequireUserReads() => Check.SkipUnless(
        Platform.IsX64 ? ThisMachine.ReadsPmuInUserSpace : IsEmulated && File.Exists("/proc/sys/kernel/perf_user_access"),
        "This PMU cannot be read in user space.");

    /// <summary>Changes a kernel setting in the guest until disposed. Elsewhere, or if the kernel lacks it, it changes nothing.</summary>
    public static IDisposable SetInGuest(string name, string value) => new Setting(IsEmulated ? "/proc/sys/kernel/" + name : null, value);

    private sealed class Setting : IDisposable
    {
        private readonly string _path, _before;

        public Setting(string path, string value)
        {
            if (!File.Exists(path))
                return;
            _path = path;
            _before = File.ReadAllText(path);
            File.WriteAllText(path, value);
        }

        public void Dispose()
        {
            if (_path is not null)
                File.WriteAllText(_path, _before);
        }
    }
}
