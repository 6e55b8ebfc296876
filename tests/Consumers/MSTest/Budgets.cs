using Microsoft.VisualStudio.TestTools.UnitTesting;
using PmcNet.Testing;

namespace MSTestConsumer;

// Run with default settings, in Debug, with coverage collected from this assembly and from Pmc.Net itself.
[TestClass]
public class Budgets
{
    [TestMethod]
    public void ABudgetPassesAndSaysWhatAddsToIt()
    {
        BudgetResult result = Budget.Instructions(atMost: 1_000_000, () => Sum(100));
        Assert.IsGreaterThan(300, result.Measured);
        StringAssert.Contains(result.ToString(), "Debug build");
        StringAssert.Contains(result.ToString(), "Coverage instrumentation");
    }

    [TestMethod]
    public void UnderCoverageAnExcessProvesNothing() =>
        Assert.ThrowsExactly<BudgetInconclusiveException>(() => Budget.Instructions(atMost: 100, () => Sum(100)));

    private static long Sum(int count)
    {
        long sum = 0;
        for (int i = 0; i < count; i++)
            sum += i;
        return sum;
    }
}
