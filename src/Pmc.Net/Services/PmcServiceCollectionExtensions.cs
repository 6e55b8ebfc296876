using System.Diagnostics.CodeAnalysis;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.DependencyInjection.Extensions;
using PmcNet.Services;

namespace PmcNet;

/// <summary>Registers the library with a dependency-injection container.</summary>
public static class PmcServiceCollectionExtensions
{
    /// <summary>Registers <see cref="IPmc"/> as a singleton, unless there is one already.</summary>
    /// <param name="services">The container's services.</param>
    /// <param name="configure">Sets the options. Those of several calls apply in order.</param>
    public static IServiceCollection AddPmc(this IServiceCollection services, Action<NamedRegionOptions>? configure = null)
    {
        ArgumentNullException.ThrowIfNull(services);
        if (configure is not null)
            services.AddSingleton(new Setup(configure));
        services.TryAddSingleton<IPmc>(provider =>
        {
            var options = new NamedRegionOptions();
            foreach (Setup setup in provider.GetServices<Setup>())
                setup.Apply(options);
            return new PmcService(options, provider.GetServices<IMonitoringModule>());
        });
        return services;
    }

    /// <summary>
    /// Registers a module, which the container builds. It joins <see cref="Pmc.Modules"/> when <see cref="IPmc"/> is first resolved, and
    /// leaves when the container is disposed of. So does any other service of the type <see cref="IMonitoringModule"/>.
    /// </summary>
    public static IServiceCollection AddPmcModule<[DynamicallyAccessedMembers(DynamicallyAccessedMemberTypes.PublicConstructors)] TModule>(
        this IServiceCollection services)
        where TModule : class, IMonitoringModule
    {
        services.AddPmc().TryAddEnumerable(ServiceDescriptor.Singleton<IMonitoringModule, TModule>());
        return services;
    }

    private sealed record Setup(Action<NamedRegionOptions> Apply);
}
