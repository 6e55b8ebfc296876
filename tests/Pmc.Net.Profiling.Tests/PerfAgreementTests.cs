using System.Globalization;
using System.Text.RegularExpressions;

namespace PmcNet.Profiling.Tests;

/// <summary>perf samples the very process that profiles itself.</summary>
public class PerfAgreementTests
{
    private const double StandardErrorsAllowed = 6;

    // perf also samples the warm-up, and a method's real share moves a little from one second to the next.
    private const double DriftAllowed = 0.1;

    // Shares are compared, not ranks: in the JSON workload a dozen methods cost the same to within the sampling error.
    [Theory]
    [InlineData("json")]
    [InlineData("regex")]
    public void The_five_costliest_methods_of_each_cost_the_same_in_the_other(string workload)
    {
        Work.RequireSampling();
        Assert.SkipUnless(File.Exists("/usr/bin/perf"), "Needs perf.");
        using var folder = new TemporaryDirectory();
        string data = Path.Combine(folder.Path, "perf.data"), saved = Path.Combine(folder.Path, "saved");

        // perf needs the runtime's map file, and so W^X off and no precompiled code.
        ChildResult run = ChildProcess.Run(
            "perf",
            ["record", "-q", "-N", "-e", "cpu-clock:u", "-F", "3001", "-o", data,
                "dotnet", Path.Combine(AppContext.BaseDirectory, "Profiling.dll"), workload, Path.Combine(folder.Path, "page"), saved],
            [new("DOTNET_PerfMapEnabled", "3"), new("DOTNET_EnableWriteXorExecute", "0"), new("DOTNET_ReadyToRun", "0"),
                new("DOTNET_TieredCompilation", "0")]);
        Assert.True(run.ExitCode == 0, run.ToString());
        Dictionary<string, double> theirs = SamplesOfPerf(data), ours = SamplesOf(Profile.Load(saved));
        double theirTotal = theirs.Values.Sum(), ourTotal = ours.Values.Sum();
        Assert.True(theirTotal > 200 && ourTotal > 200, $"Too few named samples: {ourTotal:F0} of ours, {theirTotal:F0} of perf's.");

        foreach (string method in Costliest(ours).Union(Costliest(theirs)))
        {
            double our = ours.GetValueOrDefault(method), their = theirs.GetValueOrDefault(method);
            double share = (our + their) / (ourTotal + theirTotal);
            double standardError = Math.Sqrt(share * (1 - share) * ((1 / ourTotal) + (1 / theirTotal)));
            Assert.True(
                Math.Abs((our / ourTotal) - (their / theirTotal)) <= (StandardErrorsAllowed * standardError) + (DriftAllowed * share),
                $"{method} has {our:F0} of our {ourTotal:F0} samples, and {their:F0} of perf's {theirTotal:F0}.");
        }
    }

    private static IEnumerable<string> Costliest(Dictionary<string, double> samples) =>
        samples.OrderByDescending(method => method.Value).Take(5).Select(method => method.Key);

    private static Dictionary<string, double> SamplesOf(Profile profile) =>
        OfTheWorkload(profile.Methods.Select(method => (
            Regex.Replace(method.Name.Split('(')[0], @"<[^.]*>", ""), (double)method.Self / profile.Total * profile.Samples)));

    private static Dictionary<string, double> SamplesOfPerf(string data)
    {
        string report = ChildProcess.Run("perf", ["report", "-i", data, "--stdio", "-F", "sample,dso,symbol", "-w", "10,30,1000"]).Output;
        string process = Regex.Match(report, @"\[JIT\] tid (\d+)").Groups[1].Value;
        Array.ForEach([$"/tmp/perf-{process}.map", $"/tmp/perfinfo-{process}.map"], File.Delete);

        // A row is: samples, file, return type, [assembly] type[arguments]::method(parameters).
        return OfTheWorkload(Regex.Matches(report, @"(?m)^ *(\d+) .*\] (System\.[\w.+`]+)\S*::([\w.]+)\(").Select(row => (
            $"{Regex.Replace(row.Groups[2].Value, @"`\d+", "").Replace('+', '.')}.{row.Groups[3].Value}",
            double.Parse(row.Groups[1].Value, CultureInfo.InvariantCulture))));
    }

    // perf also sees the start-up, so only the workload's own methods count. Overloads and instantiations count as one.
    private static Dictionary<string, double> OfTheWorkload(IEnumerable<(string Name, double Samples)> methods) =>
        methods.Where(method => method.Name.StartsWith("System.Text.", StringComparison.Ordinal))
            .GroupBy(method => method.Name, method => method.Samples)
            .ToDictionary(method => method.Key, method => method.Sum());
}
