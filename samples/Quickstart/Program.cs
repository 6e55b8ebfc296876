using PmcNet;

var random = new Random(42);
int[] numbers = [.. Enumerable.Range(0, 1_000_000).Select(_ => random.Next())];

using var c = Pmc.StartCount("instr,cycles,task-clock,page-faults");
int[] sorted = [.. numbers];
Array.Sort(sorted);
Console.WriteLine(c.StopCount());

// Both ways to sum a matrix take the same instructions. A model of a CPU shows the difference, on any machine.
const int Side = 2048;
int[] matrix = new int[Side * Side];
Sum(matrix, 0, 0);
foreach (var (order, outer, inner) in new[] { ("rows", Side, 1), ("columns", 1, Side) })
{
    using var simulated = Pmc.StartCount("instr,cycles,L1-dcache-load-misses", new CountOptions { Backend = CountBackend.Simulated });
    Sum(matrix, outer, inner);
    CounterReading reading = simulated.StopCount();
    Console.WriteLine($"\nSumming a matrix by {order}:\n{reading}");
}

if (args is ["--diagnose"])
    Console.WriteLine($"\n{Pmc.Diagnose()}");

static long Sum(int[] cells, int outerStep, int innerStep)
{
    long sum = 0;
    for (int i = 0; i < Side; i++)
    {
        for (int j = 0; j < Side; j++)
            sum += cells[i * outerStep + j * innerStep];
    }

    return sum;
}
