namespace PmcNet.Events;

/// <summary>A metric whose names have been looked up on a machine: steps over numbers and events. Immutable.</summary>
internal sealed class BoundMetric(MetricDefinition definition, Step[] steps)
{
    public MetricDefinition Definition => definition;

    /// <summary>The events that it reads, in the order in which its binder first met them.</summary>
    public RequestedEvent[] Inputs { get; } = [.. steps.Select(step => step.Event).OfType<RequestedEvent>()];

    /// <summary>Why it can never have a value on this machine.</summary>
    public string? UnavailableReason => steps[^1].Operation == Operation.Missing ? steps[^1].Text : null;

    /// <param name="countOf">Gives the count of an input, by its index in <see cref="Inputs"/>.</param>
    public MetricValue Evaluate(Func<int, Operand> countOf)
    {
        var results = new Operand[steps.Length];
        for (int i = 0, input = 0; i < steps.Length; i++)
        {
            Step step = steps[i];
            results[i] = step.Operation switch
            {
                Operation.Number => new Operand(step.Number),
                Operation.Missing => Operand.None(step.Text),
                Operation.Input => countOf(input++),
                _ => step.Apply(results[step.A], step.B < 0 ? default : results[step.B], step.C < 0 ? default : results[step.C]),
            };
        }

        return new MetricValue(definition.FullName, definition.Unit, results[^1].Value, results[^1].IsEstimate, results[^1].Reason);
    }
}
