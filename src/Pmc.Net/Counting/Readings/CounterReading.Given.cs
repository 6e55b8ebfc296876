using PmcNet.Counting;

namespace PmcNet;

public sealed partial class CounterReading
{
    private static readonly Reason Given = Reason.Note("The value was given to CounterReading.FromValues, and not measured.");
    private static readonly Reason NotGiven =
        Reason.Of(UnavailableCause.NotSupported, "CounterReading.FromValues was given no value for the event.");

    /// <summary>Creates a reading from given values, for a fake <see cref="IPmc"/>. Each value notes that it was not measured.</summary>
    /// <param name="events">The events.</param>
    /// <param name="values">One for each event, or null for an unavailable one.</param>
    /// <exception cref="EventSyntaxException">The string is malformed or names an unknown event.</exception>
    /// <exception cref="ArgumentException">The number of values differs from the number of events.</exception>
    public static CounterReading FromValues(string events, params long?[] values)
    {
        ArgumentNullException.ThrowIfNull(values);
        CountPlan plan = CountingHost.PlanFor(events, CountOptions.Default);
        if (values.Length != plan.Count)
            throw new ArgumentException($"There are {plan.Count} events and {values.Length} values.", nameof(values));

        CounterValue Make(long? value, int index) => plan.UsualSource(index) is var source && value is null
            ? CounterValue.Unavailable(source, NotGiven)
            : CounterValue.Exact(source, value!.Value).WithNote(Given);
        return new CounterReading(plan, [.. values.Select(Make)], 0);
    }
}
