namespace PmcNet.Tool.Commands;

/// <summary><c>pmc doctor</c>: what can be counted here, why not the rest, and the remedy.</summary>
internal static class DoctorCommand
{
    private const string Indent = "       ";

    public static Verb Verb { get; } =
        new("doctor", "Say what can be counted here, why the rest cannot, and how to fix that.", null, [], ["pmc doctor"], Run);

    private static int Run(Arguments arguments)
    {
        Outlet output = Outlet.Standard;
        void Write(string name, bool works, string detail)
        {
            output.Write($"  {output.Paint(works ? "yes" : "no ", works ? Outlet.Green : Outlet.Red)}  {name}\n");
            if (detail.Length > 0)
                output.WriteWrapped(detail, Indent);
        }

        Diagnosis diagnosis = Pmc.Diagnose();
        output.Write($"{diagnosis.ToString().Split('\n')[0]}\n\n");
        foreach (Capability capability in diagnosis.Capabilities)
            Write(capability.Name, capability.IsAvailable, capability.Detail);

        output.Write("\nFor pmc, which counts other processes:\n\n");
        foreach (string events in (string[])["task-clock,page-faults", "instructions,cycles"])
        {
            string? obstacle = TryOnCommand(events);
            Write($"pmc stat -e {events}", obstacle is null, obstacle ?? "");
        }

        string? noSampling = TrySampling();
        Write("pmc record, and pmc track with :ebs", noSampling is null, noSampling ?? "");

        output.Write("\nModules, for pmc track -V:\n\n");
        foreach (ModuleInfo module in Pmc.Modules.List()
            .Where(module => module.Counters.Any(counter => counter.Extent == CounterExtent.Machine) || module.Problem is not null))
        {
            Write(module.Name, module.Problem is null, module.Problem ?? string.Join(", ", module.Counters));
        }

        output.Flush();
        return 0;
    }

    private static string? TryOnCommand(string events) => Attempt(command =>
    {
        using CountRegion region = Pmc.StartCount(
            events, new CountOptions { Target = CountTarget.Command(command), Modes = CountModes.All, ThrowIfUnavailable = true });
    });

    private static string? TrySampling() => Attempt(command =>
        Pmc.CollectSamples("cpu-clock", new SamplingOptions { Target = CountTarget.Command(command), Frequency = 100 }).Dispose());

    /// <summary>Opens counters for a command that never runs. Returns why that failed, or null.</summary>
    private static string? Attempt(Action<LaunchedCommand> open)
    {
        try
        {
            using var command = new LaunchedCommand("true");
            open(command);
            return null;
        }
        catch (PmcException e)
        {
            return e.Message;
        }
    }
}
