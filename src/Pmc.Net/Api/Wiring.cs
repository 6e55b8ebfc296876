using System.Runtime.CompilerServices;
using PmcNet.Counting;
using PmcNet.Modules;

namespace PmcNet;

/// <summary>Registers the built-in modules with the counting layer, which is below them and cannot reference them.</summary>
internal static class Wiring
{
#pragma warning disable CA2255 // Several public types lead to the modules, and this only stores a delegate.
    [ModuleInitializer]
#pragma warning restore CA2255
    internal static void Connect() => ModuleFactory.Create = CreateRegistry;

    private static ModuleRegistry CreateRegistry(CountingHost host)
    {
        var registry = new ModuleRegistry(host.Encoder, host.ForgetPlans, () => ThreadRegistry.Snapshot().Select(thread => thread.Id));
        registry.AddBuiltIn(new EnergyModule(host), needsLinux: true);
        registry.AddBuiltIn(new TemperatureModule(host.Machine), needsLinux: true);
        registry.AddBuiltIn(new ResctrlModule(host.Machine), needsLinux: true);
        registry.AddBuiltIn(new RuntimeModule(), needsLinux: false);
        registry.AddBuiltIn(new ThreadMetricsModule(host), needsLinux: true);
        return registry;
    }
}
