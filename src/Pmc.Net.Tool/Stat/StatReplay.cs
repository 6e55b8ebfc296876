using PmcNet.Profiling;
using PmcNet.Tool.Commands;

namespace PmcNet.Tool.Stat;

/// <summary><c>pmc stat report</c>: prints saved counts as they were printed when they were taken.</summary>
internal static class StatReplay
{
    public static int Run(Arguments arguments)
    {
        string path = Files.InputOf(arguments);
        Files.RefuseToOverwrite(arguments, path, StatFlags.OutputFile);
        using CountFile file = CountFile.Open(path);
        CountRound? round = file.Read();
        var settings = new StatSettings(arguments, file, isOfCpus: round!.Reading.Breakdown(BreakdownBy.None) is [{ CpuCount: > 0 }]);
        try
        {
            round.Reading.Breakdown(settings.Aggregation?.By ?? BreakdownBy.None);
        }
        catch (InvalidOperationException e)
        {
            throw new UsageException(e.Message);
        }

        using Outlet output = StatCommand.OpenOutput(arguments);
        (StatPrinter printer, LineBuilder builder) = (StatPrinter.For(settings, output), new LineBuilder(settings, null));
        for (; round is not null; round = file.Read())
        {
            List<StatLine> lines = builder.Arrange(builder.Build([round.Reading], round.Reading.Elapsed.TotalSeconds));
            double time = round.Nanoseconds / 1e9;
            printer.Print(settings.IntervalTime is null ? new StatReport(lines) { Elapsed = [time] } : new StatReport(lines, time));
        }

        // As with live counts, scripts that read CSV or JSON get the reasons for missing values only on request.
        printer.PrintNotes();
        Outlet.Warn("stat", printer is TablePrinter || settings.Has(StatFlags.Verbose) ? [.. file.Remarks, .. file.Notes] : file.Notes);
        return 0;
    }
}
