using PmcNet.Counting;
using PmcNet.Interop;
using PmcNet.Tests.Counting;
using PmcNet.Tests.Events;

namespace PmcNet.Tests.Modules;

/// <summary>The modules for hardware, on described sysfs trees.</summary>
public sealed class SensorModuleTests : IDisposable
{
    private readonly TemporaryDirectory _sysfs = new();
    private readonly CountOptions _options;

    public SensorModuleTests() =>
        _options = new() { Host = new CountingHost(Kernel.Real, Machine.FromSysfs(_sysfs.Path, "GenuineIntel-6-55-4")) };

    private ModuleRegistry Modules => _options.Host.Modules;

    [Fact]
    public void Absent_hardware_gives_reasons()
    {
        CounterReading reading = Start("energy_pkg,temp_cpu,llc_usage").StopCount();
        Assert.All(reading.Zip(["RAPL", "hwmon", "mount -t resctrl"]), pair => Assert.Contains(pair.Second, pair.First.Reason));
        Assert.All(Modules.List().Take(3), info => Assert.True(info is { IsActive: false, Problem: not null }));
    }

    [Fact]
    public void Powercap_adds_packages_and_survives_a_wrap()
    {
        Zone("intel-rapl:0", "package-0", 999_900);
        Zone("intel-rapl:1", "package-1", 10);
        Zone("intel-rapl:0:0", "core", 5);
        Zone("intel-rapl:2", "psys", 0);
        Zone("intel-rapl-mmio:0", "package-0", 0);
        using var region = Start("energy_pkg,energy_core,energy_dram");
        foreach (var (zone, energy) in new[] { (":0", 200), (":1", 50), (":0:0", 12), (":2", 7000), ("-mmio:0", 7000) })
            Energy("intel-rapl" + zone, energy);
        CounterReading reading = region.StopCount();

        Assert.Equal((300 + 40, 7, "uJ"), (reading[0].Value, reading[1].Value, reading.Events[0].Unit));
        Assert.Contains("does not report energy_dram", reading[2].Reason);
    }

    [Fact]
    public void On_AMD_the_core_zone_of_powercap_is_not_passed_off_as_all_cores()
    {
        Zone("intel-rapl:0", "package-0", 10);
        Zone("intel-rapl:0:0", "core", 5);
        var host = new CountingHost(Kernel.Real, Machine.FromSysfs(_sysfs.Path, "AuthenticAMD-25-1-1"));
        using var region = Pmc.StartCount("energy_pkg,energy_core", new CountOptions { Host = host });
        Energy("intel-rapl:0", 50);
        CounterReading reading = region.StopCount();
        host.Modules.Deactivate("rapl");
        Assert.Equal(40, reading[0].Value);
        Assert.Contains("a single core", reading[1].Reason);
    }

    [Fact]
    public void Powercap_is_polled_so_that_several_wraps_are_seen()
    {
        Zone("intel-rapl:0", "package-0", 0);
        Modules.Configure("rapl", "poll_ms", "1");
        using var region = Start("energy_pkg");
        string file = $"{_sysfs.Path}/class/powercap/intel-rapl:0/energy_uj";
        foreach (int energy in new[] { 600_000, 200_000, 800_000, 400_000 })
        {
            // A read moves the access time of a file that is newer than it.
            Energy("intel-rapl:0", energy);
            File.SetLastAccessTimeUtc(file, DateTime.UnixEpoch);
            Assert.SkipUnless(
                SpinWait.SpinUntil(() => File.GetLastAccessTimeUtc(file) > DateTime.UnixEpoch, 10_000),
                "The file system keeps no access times.");
        }

        Assert.Equal(2_400_000, region.StopCount()[0].Value);
    }

    [Fact]
    public void The_power_pmu_is_read_once_for_each_package_and_scaled()
    {
        using var kernel = new StagedKernel
        {
            OnEnabled = e => e.Answer(1, 1, 1L << 40).Answer(2, 2, (1L << 40) + (e.Attr.Config == 2 ? 3L << 32 : 1L << 31)),
        };
        var host = new CountingHost(kernel, DescribedMachine.Named("skylake-server"));
        CounterReading reading = Pmc.StartCount("energy_pkg,energy_dram", new CountOptions { Host = host }).StopCount();
        Assert.Equal([6_000_000, 1_000_000], reading.Select(value => value.Value));
        Assert.Equal([0, 4, 0, 4], kernel.Groups.Select(group => group.Target.Cpu));

        host.Modules.Deactivate("rapl");
        Assert.Empty(kernel.Groups);
        kernel.Refusal = _ => Errno.EACCES;
        Assert.Contains("perf_event_paranoid is 2", host.Modules.Activate("rapl").Problem);
    }

    [Fact]
    public void Temperatures_are_levels_of_the_hottest_sensor()
    {
        Files(
            "class/hwmon/", ("hwmon0/name", "nvme"), ("hwmon0/temp1_input", "70000"), ("hwmon1/name", "coretemp"),
            ("hwmon1/temp1_input", "41000"),
            ("hwmon1/temp2_input", "-5000"), ("hwmon1/temp2_label", "Core 0"), ("hwmon1/temp1_crit", "100000"));
        using var region = Start("temp_cpu,temp_max");
        Files("class/hwmon/", ("hwmon1/temp1_input", "55000"));
        Assert.Equal([55_000, 70_000], region.StopCount().Select(value => value.Value));

        Modules.Configure("hwmon", "sensor", "coretemp/Core 0");
        Assert.Contains("nvme/temp1", Assert.Throws<ArgumentException>(() => Modules.Configure("hwmon", "sensor", "gpu")).Message);
        Assert.Equal(-5000, Start("temp_cpu").StopCount()[0].Value);
    }

    [Fact]
    public void Resctrl_adds_domains_and_control_groups()
    {
        string[] domains =
            ["mon_data/mon_L3_00/", "mon_data/mon_L3_01/", "batch/mon_data/mon_L3_00/", "mon_groups/web/mon_data/mon_L3_00/"];
        void Set(string occupancy, string traffic) =>
            Array.ForEach(domains, domain => Files("fs/resctrl/" + domain, ("llc_occupancy", occupancy), ("mbm_total_bytes", traffic)));
        Set("1", "1000");
        using var region = Start("llc_usage,total_llc_bw,local_llc_bw");
        Set("4096", "1064");
        CounterReading reading = region.StopCount();
        Assert.Equal((3 * 4096, 3 * 64, false), (reading[0].Value, reading[1].Value, reading[2].HasValue));

        Modules.Configure("resctrl", "group", "mon_groups/web");
        Set("4096", "Unavailable");
        reading = Start("llc_usage,total_llc_bw").StopCount();
        Assert.Equal(4096, reading[0].Value);
        Assert.Contains("holds 'Unavailable'", reading[1].Reason);
        Assert.Throws<ArgumentException>(() => Modules.Configure("resctrl", "group", "absent"));
    }

    [Fact]
    public void Resctrl_gives_a_process_a_group_of_its_own()
    {
        Assert.SkipUnless(Platform.IsSupported, "Needs /proc.");
        string group = $"fs/resctrl/mon_groups/pmc-{Environment.ProcessId}/";
        Files("fs/resctrl/", ("mon_data/mon_L3_00/llc_occupancy", "9000"));
        Files(group, ("mon_data/mon_L3_00/llc_occupancy", "512"));
        Modules.Configure("resctrl", "process", "self");
        Assert.Equal(512, Start("llc_usage").StopCount()[0].Value);
        Assert.Contains($"{Pmc.CurrentThreadId}", File.ReadAllLines($"{_sysfs.Path}/{group}tasks"));
    }

    public void Dispose()
    {
        Modules.Deactivate("rapl");
        Modules.Deactivate("resctrl");
        _sysfs.Dispose();
    }

    private CountRegion Start(string events) => Pmc.StartCount(events, _options);

    private void Files(string folder, params (string Name, string Text)[] files) =>
        Array.ForEach(files, file => _sysfs.Write(folder + file.Name, file.Text + "\n"));

    private void Zone(string zone, string name, long energy) =>
        Files($"class/powercap/{zone}/", ("name", name), ("max_energy_range_uj", "1000000"), ("energy_uj", $"{energy}"));

    private void Energy(string zone, long energy) =>
        File.Move(_sysfs.Write("next", $"{energy}\n"), $"{_sysfs.Path}/class/powercap/{zone}/energy_uj", overwrite: true);
}
