using PmcNet.Counting;
using PmcNet.Events;
using PmcNet.Interop;
using PmcNet.Machines;
using PmcNet.Perf;

namespace PmcNet.Modules;

/// <summary>The energy of one RAPL domain in one package. It must not be disposed of during a read.</summary>
internal abstract class EnergyMeter : IDisposable
{
    /// <summary>A total that never wraps.</summary>
    public abstract long ReadMicrojoules();

    public virtual void Dispose()
    {
    }
}

/// <summary>An event of the power PMU, which the kernel widens to 64 bits.</summary>
internal sealed unsafe class PmuEnergyMeter(KernelGroup group, double joulesEach) : EnergyMeter
{
    /// <summary>Opens a meter on each CPU of the PMU's mask, or none.</summary>
    /// <exception cref="PmcException">The kernel refused the event.</exception>
    public static List<EnergyMeter> Open(CountingHost host, string pmu, string alias)
    {
        if (!host.Kernel.IsSupported || host.Machine.Devices.FirstOrDefault(device => device.Name == pmu)?.FindAlias(alias) is null)
            return [];

        RequestedEvent requested = host.Encoder.Lookup.ResolveAsTyped($"{pmu}/{alias}/").Events[0];
        EncodedEvent encoded = requested.Parts[0];
        EventPart part = EventPart.Of(0, requested, encoded).WithBits(PerfEventBits.None, remove: PerfEventBits.ExcludeGuest);
        List<EnergyMeter> meters = [];
        foreach (int cpu in encoded.UncoreCpus ?? [0])
        {
            if (KernelGroup.OpenRunning(host, [part], new PerfTarget(-1, cpu), out Reason? refusal) is not { } opened)
            {
                meters.ForEach(meter => meter.Dispose());
                throw refusal!.ToException("The power PMU cannot be opened");
            }

            meters.Add(new PmuEnergyMeter(opened, encoded.Scale));
        }

        return meters;
    }

    public override long ReadMicrojoules()
    {
        long* words = stackalloc long[group.Words];
        return group.Read(words) is { } failure
            ? throw failure.ToException("The power PMU cannot be read")
            : (long)Math.Round(words[KernelGroup.FirstCountWord] * joulesEach * 1e6);
    }

    public override void Dispose()
    {
        group.Dispose();
        base.Dispose();
    }
}

/// <summary>A zone of powercap, whose total starts again from 0 at the end of its range.</summary>
internal sealed class PowercapMeter : EnergyMeter
{
    private readonly string _file;
    private readonly long _range;
    private long _last, _total;

    private PowercapMeter(string zone)
    {
        _file = zone + "/energy_uj";
        (_range, _last) = (SensorFile.Read(zone + "/max_energy_range_uj"), SensorFile.Read(_file));
    }

    /// <summary>A meter for each zone of this name, such as <c>package</c> for <c>package-0</c> and <c>package-1</c>.</summary>
    /// <exception cref="PmcException">The zones may not be read.</exception>
    public static List<EnergyMeter> Open(Machine machine, string name)
    {
        // The intel-rapl-mmio zones show the same energy a second time.
        string folder = machine.Root + "/class/powercap/";
        try
        {
            return [.. from entry in Sysfs.ListOrThrow(folder)
                       where entry.StartsWith("intel-rapl:", StringComparison.Ordinal)
                           && Sysfs.ReadOrThrow($"{folder}{entry}/name")?.Split('-')[0] == name
                       select new PowercapMeter(folder + entry)];
        }
        catch (UnauthorizedAccessException)
        {
            throw new PmcException(
                $"Only root may read {folder}*/energy_uj. Run as root, or make those files readable.", UnavailableCause.PermissionDenied);
        }
    }

    public override long ReadMicrojoules()
    {
        long now = SensorFile.Read(_file);
        _total += now >= _last ? now - _last : _range - _last + now;
        _last = now;
        return _total;
    }
}
