using NUnit.Framework;
using PmcNet.Testing;

namespace NUnitConsumer;

public class Budgets
{
    [Test]
    public void TheSwitchTurnsTieringOff() =>
        Assert.That(AppContext.TryGetSwitch("System.Runtime.TieredCompilation", out bool tiered) && !tiered);

    [Test]
    public void ABudgetPassesAndFails()
    {
        Assert.That(Budget.Instructions(atMost: 100_000, () => Sum(100)).Measured, Is.GreaterThan(300));
        Assert.That(
            Assert.Throws<BudgetExceededException>(() => Budget.Instructions(atMost: 100, () => Sum(100))).Message,
            Does.Contain("Budgets.Sum(int)"));
    }

    [Test]
    public void ABaseline() => Budget.MatchesBaseline(() => Sum(1000));

    [Test]
    public void AnInconclusiveBudgetBecomesASkip()
    {
        try
        {
            Budget.Event("cs:u", atMost: 1, () => Sum(1));
            Assert.Fail("An event that cannot be counted passed.");
        }
        catch (BudgetInconclusiveException e)
        {
            Assert.Ignore(e.Message);
        }
    }

    private static long Sum(int count)
    {
        long sum = 0;
        for (int i = 0; i < count; i++)
            sum += i;
        return sum;
    }
}
