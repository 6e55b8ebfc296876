namespace PmcNet.Tool.Agents;

/// <summary>The flags <c>--backend</c> and <c>--simulation</c>, whose defaults are in the environment.</summary>
internal static class BackendChoice
{
    public static Flag Flag { get; } = new(
        "--backend NAME",
        "auto or hardware; or for a .NET command and its .NET children, with no PMU: instrumented, for exact instructions, or simulated, "
        + "which also estimates cycles and misses");

    public static Flag Simulation { get; } =
        new("--simulation SETTINGS", "The simulated caches, as in l1d=48K/12,l1i=32K/8,l2=2M/16,llc=32M/16");

    public static CountBackend Of(Arguments arguments) => arguments.Text(Flag)?.ToUpperInvariant() switch
    {
        null => new CountOptions().Backend,
        "AUTO" => CountBackend.Auto,
        "HARDWARE" => CountBackend.Hardware,
        "INSTRUMENTED" => CountBackend.Instrumented,
        "SIMULATED" => CountBackend.Simulated,
        _ => throw new UsageException(
            $"--backend takes auto, hardware, instrumented or simulated, not '{Text.Printable(arguments.Text(Flag)!)}'."),
    };

    /// <summary>Null leaves it to the environment.</summary>
    public static SimulationOptions? MachineOf(Arguments arguments)
    {
        try
        {
            return arguments.Text(Simulation) is not { } settings ? null
                : Of(arguments) == CountBackend.Simulated ? SimulationOptions.Parse(settings)
                : throw new UsageException("--simulation needs --backend simulated.");
        }
        catch (FormatException e)
        {
            throw new UsageException($"--simulation: {Text.Printable(e.Message)}");
        }
    }

    /// <summary>
    /// Whether the command is to be instrumented. Flags that rule that out are an error only beside <c>--backend</c> itself.
    /// </summary>
    public static bool Instruments(Arguments arguments, params Flag[] unfit)
    {
        if (Of(arguments) is not (CountBackend.Instrumented or CountBackend.Simulated))
            return false;

        string? obstacle = arguments.LastOf(unfit) is { } flag ? $"so not with {flag}"
            : arguments.Operands.Count == 0 ? "so give one"
            : null;
        if (obstacle is not null && arguments.Text(Flag) is { } name)
            throw new UsageException($"--backend {name.ToLowerInvariant()} measures the whole run of a .NET command, {obstacle}.");
        return obstacle is null;
    }

    public static bool IsTranslated(CounterValue value) => value.Source is CounterSource.Instrumented or CounterSource.Simulated;
}
