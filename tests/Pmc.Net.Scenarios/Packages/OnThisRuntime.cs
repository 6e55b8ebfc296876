using System.Runtime.CompilerServices;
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

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static long Sum(int count)
    {
        long sum = 0;
        for (int i = 0; i < count; i++)
            sum += i;
        return sum;
    }
}
