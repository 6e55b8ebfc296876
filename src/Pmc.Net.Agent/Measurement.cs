using System.Globalization;
using System.Runtime.InteropServices;
using PmcNet.Profiling;
using PmcNet.Profiling.Recording;
using PmcNet.Profiling.Symbols;

namespace PmcNet.Agent;

/// <summary>Instruments every thread of a program from just before its entry point, and writes the result when it ends.</summary>
internal sealed class Measurement(string report)
{
    // A registration ends when it is collected.
    private static readonly List<PosixSignalRegistration> Registrations = [];

    private readonly object _writing = new();
    private CountRegion? _region;
    private ProfileSession? _session;

    /// <summary>The startup hook calls this, with the path of the files without their extension.</summary>
    public static void Start(string report)
    {
        var measurement = new Measurement(report);
        AppDomain.CurrentDomain.ProcessExit += (_, _) => measurement.Write(isLast: true);
        AppDomain.CurrentDomain.UnhandledException += (_, _) => measurement.Write(isLast: true);
        foreach (PosixSignal signal in new[] { PosixSignal.SIGINT, PosixSignal.SIGTERM })
            Registrations.Add(PosixSignalRegistration.Create(signal, measurement.OnSignal));

        // This compiles the code that ends the measurement, which would otherwise be counted.
        measurement.Write(isLast: true);
        string task = Environment.GetEnvironmentVariable(AgentFiles.TaskVariable) ?? "";
        SimulationOptions? machine =
            Environment.GetEnvironmentVariable(AgentFiles.MachineVariable) is { } settings ? SimulationOptions.Parse(settings) : null;

        // This backend simulates only for the events that need it.
        if (task.Split(' ', 2) is [AgentFiles.ProfileTask or AgentFiles.FlatProfileTask, var profiled] words)
        {
            var options = new ProfileOptions
            {
                Scope = CountScope.Process,
                CallStacks = words[0] == AgentFiles.ProfileTask,
                Backend = CountBackend.Simulated,
                Simulation = machine,
            };
            MethodSession? names = MethodSession.TryStart(Environment.ProcessId, out _, request: TraceRequest.Rundown);
            measurement._session = Profiler.Start(profiled, options);
            ((ExactRecorder)measurement._session.Recorder).SessionToTheEnd = names;
        }
        else
        {
            var options = new CountOptions { Scope = CountScope.Process, Backend = CountBackend.Simulated, Simulation = machine };
            measurement._region = Pmc.StartCount(task, options with { ThrowIfUnavailable = true });
        }
    }

    private static string LineOf(BreakdownRow thread) =>
        string.Concat(thread.Reading.Select(value => value.Value.ToString(CultureInfo.InvariantCulture) + "\t"))
        + thread.Label.ReplaceLineEndings(" ");

    /// <summary>Unless the program handles the signal, the process ends with no further event.</summary>
    private void OnSignal(PosixSignalContext signal)
    {
        if (!signal.Cancel)
            Write(isLast: false);
    }

    private void Write(bool isLast)
    {
        lock (_writing)
        {
            try
            {
                if ((isLast ? _region?.StopCount() : _region?.Read()) is { } reading)
                    WriteCounts(reading);
                _session?.Stop().Save(report + AgentFiles.Profile);
                _session = null;
            }
            catch (Exception e)
            {
                // Nothing may change how the program ends.
                AgentFiles.TryWriteFailure(report, e);
            }
        }
    }

    private void WriteCounts(CounterReading reading)
    {
        string draft = report + ".draft";
        File.WriteAllLines(
            draft, [reading[0].Reason?.ReplaceLineEndings(" ") ?? "", .. reading.Breakdown(BreakdownBy.Thread).Select(LineOf)]);
        File.Move(draft, report + AgentFiles.Counts, overwrite: true);
    }
}
