using System.Runtime.CompilerServices;
using PmcNet.Testing;
#if XUNIT2 || XUNIT3
using Case = Xunit.InlineDataAttribute;
using Cases = Xunit.TheoryAttribute;
using Check = Xunit.FactAttribute;
#elif NUNIT
using Case = NUnit.Framework.TestCaseAttribute;
using Cases = NUnit.Framework.TestAttribute;
using Check = NUnit.Framework.TestAttribute;
#elif MSTEST
using Case = Microsoft.VisualStudio.TestTools.UnitTesting.DataRowAttribute;
using Cases = Microsoft.VisualStudio.TestTools.UnitTesting.TestMethodAttribute;
using Check = Microsoft.VisualStudio.TestTools.UnitTesting.TestMethodAttribute;
#else
using Case = TUnit.Core.ArgumentsAttribute;
using Cases = TUnit.Core.TestAttribute;
using Check = TUnit.Core.TestAttribute;
#endif

namespace FrameworkConsumer;

// The same tests in each framework. The project is pinned, and skips where it cannot count.
#if MSTEST
[Microsoft.VisualStudio.TestTools.UnitTesting.TestClass]
#endif
public class Budgets
{
    [Cases]
    [Case(100)]
    [Case(1000)]
    public void Sums(int count) => Budget.MatchesBaseline(() => Sum(count));

    // No machine counts context switches in user mode.
    [Check]
    public void Unsupported() => Budget.Event("cs:u", atMost: 1, () => Sum(1));

    [Check]
    public void AnExcessIsAFailureUnlessItsCodeHasProbes()
    {
        string verdict = VerdictOn(() => Sum(100)), expected = Environment.GetEnvironmentVariable("EXPECT_PROBES") ?? "Budgets.Sum(int)";
        if (!verdict.Contains(expected))
            throw new InvalidOperationException(verdict);
        if (VerdictOn(Guid.NewGuid) is var clean && !clean.Contains("is exceeded"))
            throw new InvalidOperationException(clean);
    }

    private static string VerdictOn<T>(Func<T> action)
    {
        try
        {
            return Budget.Instructions(atMost: 10, action).ToString();
        }
        catch (Exception e) when (e is BudgetExceededException or BudgetInconclusiveException)
        {
            return e.Message;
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
