using PmcNet;

using var c = Pmc.StartCount("instr,cycles");
long result = Work();
Console.WriteLine(c.StopCount());

// Again beside a collector, since the runtime suspends threads and raises exceptions in its own way under NativeAOT.
new Thread(() =>
{
    while (true)
    {
        GC.Collect();
        Thread.Sleep(1);
    }
})
{ IsBackground = true }.Start();
for (int i = 0; i < 50; i++)
{
    using var again = Pmc.StartCount("instr,page-faults");
    if (Work() != result || again.StopCount()["instr"].Value < 1_000_000)
        return 1;
}

return c.StopCount()["instr"].Value > 1_000_000 ? 0 : 1;

static long Work()
{
    string[] words = [.. Enumerable.Range(0, 20_000).Select(i => i % 5000 == 0 ? null : $"{i * 7919 % 10007}")];
    long sum = 0;
    foreach (string word in words.Order(StringComparer.Ordinal))
    {
        try
        {
            sum = sum * 31 + word.Length;
        }
        catch (NullReferenceException)
        {
            sum++;
        }
    }

    return sum;
}
