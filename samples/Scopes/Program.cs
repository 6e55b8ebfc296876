using PmcNet;

const string Events = "task-clock,page-faults";

// Three flows share the thread pool, and each reads only its own work.
foreach (string line in await Task.WhenAll(Flow(10), Flow(20), Flow(40)))
    Console.WriteLine(line);

Console.WriteLine("\nThe whole process, by thread:");
using (var process = Pmc.StartCount(Events, new CountOptions { Scope = CountScope.Process }))
{
    Parallel.For(0, 8, _ => Fill(megabytes: 10));
    foreach (BreakdownRow row in process.StopCount().Breakdown(BreakdownBy.Thread))
        Console.WriteLine($"{row.Label,24}  page faults: {row.Reading["page-faults"]}");
}

if (!OperatingSystem.IsLinux())
    return;

using var command = args is [string program, .. var rest] ? new LaunchedCommand(program, rest) : new LaunchedCommand("sleep", "0.1");
using var child = Pmc.StartCount(Events, new CountOptions { Target = CountTarget.Command(command) });
using var system = Pmc.StartCount(Events, new CountOptions { Target = CountTarget.WholeSystem });
command.Start();
Console.WriteLine($"\n'{command}' exited with {command.WaitForExit().ExitCode}:\n{child.StopCount()}\n\nThe system meanwhile, by core:");
foreach (BreakdownRow row in system.StopCount().Breakdown(BreakdownBy.Core))
    Console.WriteLine($"{row.Label,24}  page faults: {row.Reading["page-faults"]}");

static async Task<string> Flow(int megabytes)
{
    using var region = Pmc.StartCount("allocated_bytes,task-clock", new CountOptions { Scope = CountScope.AsyncFlow });
    await Task.Run(() => Fill(megabytes));
    await Task.Delay(10);
    Fill(megabytes);
    CounterReading reading = region.StopCount();
    return $"A flow that fills 2 x {megabytes} MB allocated {reading[0]} bytes in {reading[1]} ns of CPU time.";
}

static void Fill(int megabytes) => Array.Fill(new byte[megabytes * 1_000_000], (byte)1);
