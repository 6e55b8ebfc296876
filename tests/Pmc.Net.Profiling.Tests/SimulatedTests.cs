using System.Runtime.CompilerServices;

namespace PmcNet.Profiling.Tests;

/// <summary>Exact profiles of the model's events.</summary>
public class SimulatedTests
{
    private const string Misses = "L1-dcache-load-misses";
    private const int Side = 512;

    private static readonly int[] Matrix = new int[Side * Side];
    private static readonly ProfileOptions Simulated = new() { Backend = CountBackend.Simulated };

    public SimulatedTests()
    {
        Work.RequireInstrumentation();
        Both();
    }

    [Theory]
    [InlineData(CountScope.Thread)]
    [InlineData(CountScope.AsyncFlow)]
    [InlineData(CountScope.Process)]
    public void Misses_are_in_the_stack_and_on_the_line_that_made_them(CountScope scope)
    {
        using ProfileSession session = Profiler.Start(Misses, Simulated with { Scope = scope });
        Both();
        Profile profile = session.Stop();

        Assert.True(profile is { IsExact: true, IsEstimated: true });
        Assert.InRange(profile.Named("SimulatedTests.ByRows").Total, Side * Side / 16, Side * Side / 16 + 20);
        Assert.InRange(profile.Named("SimulatedTests.ByColumns").Total, Side * Side - Side, Side * Side + 2 * Side);
        Assert.Equal(3, profile.Named("SimulatedTests.Sum").Calls);

        var source = new StringWriter();
        profile.WriteSource(source, "SimulatedTests.Sum");
        Assert.Matches(@"(?s)\(estimated, simulated\).* 27\d,\d{3} +\d+ +sum \+= cells", source.ToString());
    }

    [Fact]
    public void Cycles_are_the_default_and_add_up_to_a_regions_count()
    {
        var cold = new SimulationOptions { ColdStart = true };
        using CountRegion region = Pmc.StartCount("cycles", new CountOptions { Backend = CountBackend.Simulated, Simulation = cold });
        Both();
        long counted = region.StopCount()[0].Value;
        using ProfileSession session = Profiler.Start(options: Simulated with { Simulation = cold });
        Both();
        Profile profile = session.Stop();

        Assert.Equal(counted, profile.Total, tolerance: counted / 1000.0);
        long ofInstructions =
            profile.Data.Code.Where(code => code.Frame == profile.Named("SimulatedTests.Sum").Frame).Sum(code => code.Costs.Sum());
        Assert.Equal(profile.Named("SimulatedTests.Sum").Self, ofInstructions, tolerance: 2);

        using var folder = new TemporaryDirectory();
        profile.Save(Path.Combine(folder.Path, "saved"));
        Assert.Matches(@"^[\d,]+ cycles, estimated by simulation", Profile.Load(Path.Combine(folder.Path, "saved")).ToString());

        using ProfileSession warm = Profiler.Start(options: Simulated);
        Assert.Contains("same model", Assert.Throws<ArgumentException>(() => warm.Stop().Diff(profile)).Message);
    }

    [MethodImpl(MethodImplOptions.NoInlining | MethodImplOptions.AggressiveOptimization)]
    private static long Both() => Matrix[0] + InPlace() + ByRows() + ByColumns();

    [MethodImpl(MethodImplOptions.NoInlining | MethodImplOptions.AggressiveOptimization)]
    private static long ByRows() => Sum(Matrix, Side, 1) + 1;

    [MethodImpl(MethodImplOptions.NoInlining | MethodImplOptions.AggressiveOptimization)]
    private static long ByColumns() => Sum(Matrix, 1, Side) + 1;

    /// <summary>This call counts, though it misses nothing.</summary>
    [MethodImpl(MethodImplOptions.NoInlining | MethodImplOptions.AggressiveOptimization)]
    private static long InPlace() => Sum(Matrix, 0, 0) + 1;

    [MethodImpl(MethodImplOptions.NoInlining | MethodImplOptions.AggressiveOptimization)]
    private static long Sum(int[] cells, int outerStep, int innerStep)
    {
        long sum = 0;
        for (int i = 0; i < Side; i++)
        {
            for (int j = 0; j < Side; j++)
                sum += cells[i * outerStep + j * innerStep];
        }

        return sum;
    }
}
