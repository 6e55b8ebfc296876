using PmcNet.Testing;
using Xunit;

namespace Budgets;

// SkipExceptions turns "this machine cannot count" into a skip. Leave it out to have that fail.
public class SearchBudgets
{
    private static readonly int[] Sorted = [.. Enumerable.Range(0, 10_000)];

    [Fact(SkipExceptions = [typeof(BudgetInconclusiveException)])]
    public void BinarySearchIsCheap() => Budget.Instructions(atMost: 1_000, () => Array.BinarySearch(Sorted, 7_777));

    [Fact(SkipExceptions = [typeof(BudgetInconclusiveException)])]
    public void BinarySearchAllocatesNothing() => Budget.AllocatedBytes(atMost: 0, () => Array.BinarySearch(Sorted, 7_777));

    [Fact(SkipExceptions = [typeof(BudgetInconclusiveException)])]
    public void BinarySearchBeatsAScan() =>
        Budget.Compare(
            reference: () => Array.FindIndex(Sorted, n => n == 7_777), candidate: () => Array.BinarySearch(Sorted, 7_777),
            atMostRatio: 0.1);

    [Fact(SkipExceptions = [typeof(BudgetInconclusiveException)])]
    public void SortingIsNotQuadratic() =>
        Budget.Instructions(
            atMost: 5_000_000, setup: () => Sorted.Select(n => n * 7919 % 10_007).ToArray(), action: numbers => Array.Sort(numbers));
}
