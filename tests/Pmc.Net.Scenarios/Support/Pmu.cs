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
        using var probe = Pmc.StartCount("instr", Hardware);
        CounterValue value = probe.StopCount()[0];
        Check.That(value.HasValue || !IsEmulated, value.Reason);
        Check.SkipUnless(value.HasValue, value.Reason);
    }

    /// <summary>Skips the scenario where the kernel refuses perf_event_open altogether.</summary>
    public static void RequirePerfEvents()
    {
        Check.SkipUnless(Platform.IsSupported, "Needs Linux.");
        using var probe = Pmc.StartCount("task-clock");
        CounterValue value = probe.StopCount()[0];
        Check.SkipUnless(value.Reason is null, value.Reason);
    }

    /// <summary>Changes a kernel setting in the guest until disposed. Elsewhere it changes nothing.</summary>
    public static IDisposable SetInGuest(string name, string value) => new Setting(IsEmulated ? "/proc/sys/kernel/" + name : null, value);

    private sealed class Setting : IDisposable
    {
        private readonly string _path, _before;

        public Setting(string path, string value)
        {
            if ((_path = path) is null)
                return;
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
