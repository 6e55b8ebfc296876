namespace PmcNet.Tool.Agents;

/// <summary>The flag <c>--backend</c>, for which <c>PMC_BACKEND</c> is the default.</summary>
internal static class BackendChoice
{
    public static Flag Flag { get; } = new(
        "--backend NAME", "auto, hardware, or instrumented: exact instructions of a .NET command and its .NET children, with no PMU");

    public static CountBackend Of(Arguments arguments) => arguments.Text(Flag)?.ToUpperInvariant() switch
    {
        null => new CountOptions().Backend,
        "AUTO" => CountBackend.Auto,
        "HARDWARE" => CountBackend.Hardware,
        "INSTRUMENTED" => CountBackend.Instrumented,
        _ => throw new UsageException($"--backend takes auto, hardware or instrumented, not '{Text.Printable(arguments.Text(Flag)!)}'."),
    };

    /// <summary>
    /// Whether the command is to be instrumented. Flags that rule that out are an error only beside <c>--backend</c> itself.
    /// </summary>
    public static bool Instruments(Arguments arguments, params Flag[] unfit)
    {
        if (Of(arguments) != CountBackend.Instrumented)
            return false;

        string? obstacle = arguments.LastOf(unfit) is { } flag ? $"so not with {flag}"
            : arguments.Operands.Count == 0 ? "so give one"
            : null;
        if (obstacle is not null && arguments.Has(Flag))
            throw new UsageException($"--backend instrumented measures the whole run of a .NET command, {obstacle}.");
        return obstacle is null;
    }
}
