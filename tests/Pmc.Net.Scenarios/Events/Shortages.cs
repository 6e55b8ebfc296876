using PmcNet.Counting;
using PmcNet.Interop;

namespace PmcNet.Scenarios;

/// <summary>What could not be read while file descriptors had run out must be read again afterwards.</summary>
internal static class Shortages
{
    [Scenario]
    public static void ANameThatWasFirstNeededDuringAShortageIsResolvedLater()
    {
        Pmu.RequirePerfEvents();
        WithTree(root =>
        {
            // Event 2 of the software PMU is page-faults.
            const string Events = "made_up/faults/u,duration_time";
            CounterValue Count(CountOptions options)
            {
                using var region = Pmc.StartCount(Events, options);
                GroundTruth.TouchFreshPages(100);
                return region.StopCount()[0];
            }

            Count(Describe(root));
            Check.That(Pmc.StartCount("r1", Describe(root)).StopCount().ToString().Length > 0);
            CountOptions fresh = Describe(root), listed = Describe(root);
            Check.Equal(1, listed.Host.Machine.Devices.Count);
            foreach (CountOptions options in new[] { fresh, listed })
            {
                Check.Equal(UnavailableCause.DescriptorLimit, WithoutDescriptors(() => Count(options)).Cause);
                Check.Near(100, Count(options).Value, 20);
            }
        });
    }

    [Scenario]
    public static void TablesAndSensorsAreReadAgainAfterAShortage()
    {
        Check.SkipUnless(Platform.IsSupported, "Needs Linux.");
        WithTree(root =>
        {
            CounterValue[] Sense(CountOptions options) => [.. Pmc.StartCount("temp_max,energy_pkg", options).StopCount()];
            EventEncoder NewEncoder() => new(Describe(root).Host.Machine, root);
            Sense(Describe(root));
            NewEncoder().Encode("tabled");

            CountOptions options = Describe(root);
            Check.That(WithoutDescriptors(() => Sense(options)).All(value => value.Reason.Contains("descriptors have run out")));
            Check.That(Sense(options) is [{ Value: 41_000 }, { Value: 0 }]);

            EventEncoder encoder = NewEncoder();
            encoder.Encode("made_up/faults/");
            PmcException failure = WithoutDescriptors(() => Sampling.Rows.Throws<PmcException>(() => encoder.Encode("tabled")));
            Check.Equal(UnavailableCause.DescriptorLimit, failure.Cause);
            Check.Equal(7UL, encoder.Encode("tabled")[0].Config);
        });
    }

    private static CountOptions Describe(string root) =>
        new() { Host = new CountingHost(Kernel.Real, Machine.FromSysfs(root, "GenuineIntel-6-55-4")) };

    private static T WithoutDescriptors<T>(Func<T> work)
    {
        // The runtime needs descriptors to load the assemblies that its first exception uses.
        _ = Sampling.Rows.Throws<IOException>(() => File.OpenRead("/absent/file")).ToString();
        long limit = Sandbox.LimitDescriptors(0);
        try
        {
            return work();
        }
        finally
        {
            Sandbox.LimitDescriptors(limit);
        }
    }

    private static void WithTree(Action<string> use)
    {
        (string Path, string Text)[] files =
        [
            ("bus/event_source/devices/made_up/type", "1"),
            ("bus/event_source/devices/made_up/format/event", "config:0-7"),
            ("bus/event_source/devices/made_up/events/faults", "event=2"),
            ("class/hwmon/hwmon0/temp1_input", "41000"),
            ("class/powercap/intel-rapl:0/name", "package-0"),
            ("class/powercap/intel-rapl:0/energy_uj", "5"),
            ("class/powercap/intel-rapl:0/max_energy_range_uj", "1000"),
            ("mapfile.csv", "GenuineIntel-6-55,v1,tables,core"),
            ("tables/other.json", """[{ "EventName": "tabled", "EventCode": "7", "Unit": "made_up" }]"""),
        ];
        string root = Directory.CreateTempSubdirectory("pmc-test-").FullName;
        try
        {
            foreach (var (path, text) in files)
            {
                Directory.CreateDirectory(Path.GetDirectoryName($"{root}/{path}"));
                File.WriteAllText($"{root}/{path}", text);
            }

            use(root);
        }
        finally
        {
            Directory.Delete(root, recursive: true);
        }
    }
}
