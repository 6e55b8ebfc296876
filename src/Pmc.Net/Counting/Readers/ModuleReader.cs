namespace PmcNet.Counting;

/// <summary>Reads one virtual counter. It is looked up by name, because a cached reader can outlive the module.</summary>
internal sealed unsafe class ModuleReader(ModuleRegistry modules, VirtualCounter counter, CountScope scope) : CounterReader(2)
{
    private const int Value = 0, Activation = 1;

    private static readonly Reason Restarted = Reason.Of(
        UnavailableCause.ModuleFailed,
        "The module was reconfigured or activated again during the region, so its total has no common origin.");

    private static readonly Reason Removed =
        Reason.Of(UnavailableCause.NotSupported, "The module that exported this counter has been removed.");

    public override Reason? Obstacle => Find() is { } export ? export.Entry.EnsureActive() : Removed;

    public override Reason? Snapshot(long* words)
    {
        if (Find() is not var (entry, index))
            return Removed;
        if (entry.EnsureActive() is { } obstacle)
            return obstacle;

        try
        {
            words[Activation] = entry.Activation;
            words[Value] = entry.Module.Read(index, scope);
            return null;
        }
        catch (Exception e)
        {
            return entry.Describe(e);
        }
    }

    public override CounterValue Evaluate(int slot, long* start, long* end) =>
        counter.IsLevel ? CounterValue.Exact(CounterSource.Module, end[Value])
        : end[Activation] == start[Activation] ? CounterValue.Exact(CounterSource.Module, end[Value] - start[Value])
        : CounterValue.Unavailable(CounterSource.Module, Restarted);

    // Accept a replacement module's counter of the same name only if its extent, kind and unit are the same.
    private CounterExport? Find() => modules.FindCounter(counter.Name) is { Counter: var now } export
        && (now == counter || (now.Extent, now.IsLevel, now.Unit) == (counter.Extent, counter.IsLevel, counter.Unit)) ? export : null;
}
