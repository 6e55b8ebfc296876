using System.Runtime.CompilerServices;
using PmcNet.Profiling;
using PmcNet.Testing;

namespace PmcNet.Scenarios;

/// <summary>What rests on the ways of one version of the runtime, to be run on the others.</summary>
internal static class OnThisRuntime
{
    [Scenario(Explicit = true)]
    public static void ABudgetReachesTheLastTierAndNamesItsMethods()
    {
        try
        {
            Budget.Instructions(0, () => Sum(1000));
            Check.That(false, "an empty budget passed");
        }
        catch (BudgetExceededException failure)
        {
            // Unoptimised, a step takes more than ten instructions.
            Check.That(failure.Result.Measured is > 3000 and < 6000 && failure.Message.Contains("OnThisRuntime.Sum(int)"), failure.Message);
        }
    }

    [Scenario(Explicit = true)]
    public static void TheWriteBarrierHasAName()
    {
        var box = new StrongBox<object>();
        using ProfileSession session = Profiler.StartExact();
        Store(box);
        Profile profile = session.Stop();
        Check.That(profile.Methods.Any(method => method.Name == "[write barrier]"), profile);
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static void Store(StrongBox<object> box) => box.Value = box;

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static long Sum(int count)
    {
        long sum = 0;
        for (int i = 0; i < count; i++)
            sum += i;
        return sum;
    }
}
