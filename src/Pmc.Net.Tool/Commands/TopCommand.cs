using System.Diagnostics;
using PmcNet.Profiling;

namespace PmcNet.Tool.Commands;

/// <summary><c>pmc top</c>: a live table of the hottest methods.</summary>
internal static class TopCommand
{
    private static readonly Flag
        Event = new("-e --event EVENT", "What to sample by. The default is cycles, or cpu-clock where there is no PMU"),
        Delay = new("-d --delay SECONDS", "The time that each table covers; 2 by default"),
        Entries = new("-E --entries COUNT", "Show this many methods; by default what fits the screen, or 20 in a pipe"),
        Iterations = new("-n --iterations COUNT", "Stop after this many tables"),
        Stacks = new("-g --call-stacks", "Also show each method's total with its callees"),
        Plain = new("--stdio", "Print plain tables one after the other, as into a pipe");

    public static Verb Verb { get; } = new(
        "top",
        "Show the hottest methods of a process, a command or the system, live. q quits.",
        Operands.Command,
        [Event, RecordCommand.Frequency, Delay, Entries, Iterations, Stacks, Plain, .. Subject.Flags],
        ["pmc top -p 4711", "pmc top dotnet app.dll", "pmc top -d 5 -n 12 > hot.txt"],
        Run);

    private static int Run(Arguments arguments)
    {
        TimeSpan delay = arguments.Seconds(Delay) ?? TimeSpan.FromSeconds(2);
        (int? entries, int? iterations, bool hasTotals) =
            (arguments.Number(Entries, 1), arguments.Number(Iterations, 1), arguments.Has(Stacks));
        using var subject = new Subject(arguments, isSystemByDefault: arguments.Operands.Count == 0);
        using ProfileWatch watch = Profiler.Watch(arguments.Text(Event), new ProfileOptions
        {
            Target = subject.Target,
            Frequency = arguments.Number(RecordCommand.Frequency, 1) ?? new ProfileOptions().Frequency,
            CallStacks = hasTotals,
        });

        Task timeUp = subject.Start();
        var clock = Stopwatch.StartNew();
        Table? latest = null;
        bool hasScreen = Outlet.Standard.IsTerminal && !arguments.Has(Plain);
        using (Screen? screen = hasScreen ? new Screen(readsKeys: arguments.Operands.Count == 0) : null)
        {
            screen?.Show(_ => ["Sampling..."]);
            Task stop = Task.WhenAny(timeUp, screen?.Quit ?? timeUp);
            for (int shown = 0; shown != iterations && (shown == 0 || !(subject.Workload.HasEnded || stop.IsCompleted)); shown++)
            {
                subject.Workload.WaitForEnd(Task.WhenAny(stop, Task.Delay(Max(delay - clock.Elapsed, TimeSpan.Zero))));
                if (latest is not null && screen is not null && (screen.Quit.IsCompleted || Interruption.Requested.IsCompleted))
                    break;

                double seconds = clock.Elapsed.TotalSeconds;
                clock.Restart();
                Table table = latest = new Table(watch.Take(), seconds, hasTotals);
                if (screen is null)
                    Print([.. table.Lines(entries ?? 20), ""]);
                else
                    screen.Show(height => table.Lines(entries ?? height));
            }
        }

        // The screen is gone, and with it the last table.
        if (hasScreen && latest is not null)
            Print(latest.Lines(entries ?? 10));
        return subject.Workload.Finish();
    }

    private static TimeSpan Max(TimeSpan one, TimeSpan other) => one > other ? one : other;

    private static void Print(List<string> lines) => Outlet.Print(writer => lines.ForEach(writer.WriteLine));

    private sealed record Table(Profile Profile, double Seconds, bool HasTotals)
    {
        private const int ModuleWidth = 24;

        private readonly DateTime _time = DateTime.Now;

        public List<string> Lines(int rows)
        {
            string amount = Profile.Unit == "ns" ? Invariant($"{Profile.Total / 1e6:N0} ms") : Invariant($"{Profile.Total:N0}");
            string lost = Profile.LostSamples > 0 ? Invariant($"; {Profile.LostSamples:N0} more were lost") : "";
            List<string> lines =
            [
                Invariant($"{_time:HH:mm:ss}  {amount} {Profile.Event} in {Seconds:F1} s, from {Profile.Samples:N0} samples{lost}"),
                .. Profile.Notes,
                "",
                Row("self", "total", "module", "method"),
                .. Profile.Methods.Take(rows).Select(method => Row(Share(method.Self), Share(method.Total), method.Module, method.Name)),
            ];
            return lines.ConvertAll(Text.Printable);
        }

        private string Share(long cost) => Text.Fixed(100.0 * cost / Math.Max(Profile.Total, 1), 2) + "%";

        private string Row(string self, string total, string module, string name) =>
            $"{self,8}{(HasTotals ? $" {total,8}" : "")}  {module[..Math.Min(module.Length, ModuleWidth)],-ModuleWidth} {name}";
    }
}
