using System.Diagnostics;
using System.Globalization;
using PmcNet.Testing;
using static System.FormattableString;

namespace PmcNet.Stability;

/// <summary>
/// Records a baseline for each subject, and then judges the same code in fresh processes, each in another order, and every second one
/// beside a busy loop. Usage: default|deterministic [PROCESSES [PART-OF-NAME...]]
/// </summary>
internal static class Program
{
    private const double Planted = 0.03;

    private static int Main(string[] args)
    {
        if (args is ["child", var folder, var seed, .. var only])
            return Judge(folder, int.Parse(seed, CultureInfo.InvariantCulture), only);
        if (args is not ["default" or "deterministic", ..])
        {
            Console.Error.WriteLine("Usage: default|deterministic [PROCESSES [PART-OF-NAME...]]");
            return 2;
        }

        DirectoryInfo baselines = Directory.CreateTempSubdirectory("pmc-stability-");
        int processes = args.Length > 1 ? int.Parse(args[1], CultureInfo.InvariantCulture) : 20;
        Row[] rows =
            [.. Enumerable.Range(0, processes + 1).SelectMany(run => RunChild(baselines.FullName, run, args[0], [.. args.Skip(2)]))];
        baselines.Delete(recursive: true);

        foreach (IGrouping<string, Row> subject in rows.GroupBy(row => row.Name).OrderBy(subject => subject.Key, StringComparer.Ordinal))
        {
            long[] counts = [.. subject.Select(row => row.Count).Where(count => count > 0).DefaultIfEmpty()];
            double range = 100.0 * (counts.Max() - counts.Min()) / counts.Min();
            var verdicts = subject.CountBy(row => $"{row.Verdict}/{row.WhenPlanted}").Select(each => Invariant($"{each.Value} {each.Key}"));
            Console.WriteLine(Invariant($"{subject.Key,-18} {counts.Min(),11:N0} +{range,6:F2}%  {string.Join(", ", verdicts)}"));
        }

        Row[] judged = [.. rows.Where(row => row.Verdict != "recorded")], planted = [.. judged.Where(row => row.WhenPlanted != "-")];
        int failures = judged.Count(row => row.Verdict == "failed"), inconclusive = judged.Count(row => row.Verdict == "inconclusive");
        int caught = planted.Count(row => row.WhenPlanted == "failed");
        Console.WriteLine(
            Invariant($"{judged.Length} verdicts: {failures} false failures (target 0), {inconclusive} inconclusive (target 2%)"));
        Console.WriteLine(Invariant($"{caught} of {planted.Length} planted regressions of 3% caught (target all)"));
        return failures == 0 && inconclusive <= 0.02 * judged.Length && caught == planted.Length ? 0 : 1;
    }

    private static List<Row> RunChild(string folder, int run, string mode, string[] only)
    {
        var start = new ProcessStartInfo(Environment.ProcessPath!, ["child", folder, Invariant($"{run}"), .. only])
        {
            RedirectStandardOutput = true,
        };
        start.Environment["CI"] = run == 0 ? "false" : "true";
        if (mode == "deterministic")
        {
            start.Environment["DOTNET_TieredCompilation"] = start.Environment["DOTNET_gcConcurrent"] = "0";
            start.Environment["DOTNET_GCgen0size"] = "4000000";
        }

        using Process child = Process.Start(start)!;
        Task<string> output = child.StandardOutput.ReadToEndAsync();
        while (run % 2 == 1 && !output.IsCompleted)
            Subjects.Spin(1_000_000);
        child.WaitForExit();
        return child.ExitCode != 0 ? throw new InvalidOperationException(Invariant($"Process {run} ended with {child.ExitCode}."))
            : [.. output.Result.Split('\n', StringSplitOptions.RemoveEmptyEntries).Select(line => line.Split(' '))
                .Select(words => new Row(words[0], long.Parse(words[1], CultureInfo.InvariantCulture), words[2], words[3]))];
    }

    private static int Judge(string folder, int seed, string[] only)
    {
        const int TrialSteps = 10_000;
        Subject[] subjects = [.. Subjects.All.Where(subject => only.Length == 0 || only.Any(subject.Name.Contains))];
        new Random(seed).Shuffle(subjects);
        double costOfStep = Budget.Instructions(long.MaxValue, () => Subjects.Spin(TrialSteps)).Measured / (double)TrialSteps;
        foreach (Subject subject in subjects)
        {
            Func<object?> action = subject.Prepare();
            (BudgetResult? Result, string Verdict) Try(long steps)
            {
                try
                {
                    BudgetResult passed = Budget.MatchesBaseline(
                        () => Subjects.Spin(steps) == 0 ? null : action(),
                        name: subject.Name, sourceFile: Path.Combine(folder, "Subjects.cs"));
                    return (passed, seed == 0 ? "recorded" : "passed");
                }
                catch (Exception e) when (e is BudgetExceededException or BaselineException or BudgetInconclusiveException)
                {
                    if (steps == 0)
                        Console.Error.WriteLine(Invariant($"{subject.Name}, in process {seed}: {e.Message}\n"));
                    string failure = steps > 0 && e is BaselineException ? "fallen" : "failed";
                    return ((e as BudgetExceededException)?.Result, e is BudgetInconclusiveException ? "inconclusive" : failure);
                }
            }

            var (result, verdict) = Try(0);
            string planted = seed > 0 && result is { Scope: CountScope.Thread }
                ? Try((long)Math.Ceiling(result.Measured * Planted / costOfStep)).Verdict
                : "-";
            Console.WriteLine(Invariant($"{subject.Name} {result?.Measured ?? 0} {verdict} {planted}"));
        }

        return 0;
    }

    private sealed record Row(string Name, long Count, string Verdict, string WhenPlanted);
}
