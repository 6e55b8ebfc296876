namespace PmcNet.Events;

/// <summary>Resolves event strings against one machine and its vendor's tables. Thread-safe.</summary>
internal sealed class EventLookup(Machine machine, VendorTables tables)
{
    public Machine Machine => machine;

    public VendorTables Tables => tables;

    /// <summary>
    /// Resolves a string for counting or sampling, and adds any group leader that the kernel demands. An event that the machine lacks,
    /// or that cannot be looked up for now, gets a reason and no parts.
    /// </summary>
    /// <param name="text">The event string.</param>
    /// <param name="findVirtual">Gives the canonical name of a module's counter. It is asked before sysfs and the tables.</param>
    /// <param name="virtualNames">Enumerated only to suggest names after an error.</param>
    public EventSet Resolve(string text, Func<string, string?>? findVirtual = null, IEnumerable<string>? virtualNames = null) =>
        new(text, SlotsGroups.Arrange(this, Resolve(text, findVirtual, virtualNames, toleratesShortage: true).Events));

    /// <summary>Like <c>Resolve</c>, but it adds no event, and throws if file descriptors have run out.</summary>
    public EventSet ResolveAsTyped(string text, Func<string, string?>? findVirtual = null, IEnumerable<string>? virtualNames = null) =>
        Resolve(text, findVirtual, virtualNames, toleratesShortage: false);

    private EventSet Resolve(string text, Func<string, string?>? findVirtual, IEnumerable<string>? virtualNames, bool toleratesShortage) =>
        new EventResolver(machine, tables, text)
        {
            FindVirtualCounter = findVirtual,
            VirtualCounterNames = virtualNames,
            ToleratesShortage = toleratesShortage,
        }.Resolve();
}
