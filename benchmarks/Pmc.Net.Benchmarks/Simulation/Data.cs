namespace PmcNet.Benchmarks;

/// <summary>Seeded inputs.</summary>
internal static class Data
{
    public static int[] Random(int count, int below, int seed = 1)
    {
        var random = new Random(seed);
        return [.. Enumerable.Range(0, count).Select(_ => random.Next(below))];
    }

    public static T[] Shuffled<T>(IEnumerable<T> items)
    {
        T[] all = [.. items];
        new Random(2).Shuffle(all);
        return all;
    }

    /// <summary>Each element is the index of the next, in one cycle through every so many elements.</summary>
    public static int[] Cycle(int count, int stride, bool isRandom)
    {
        IEnumerable<int> places = Enumerable.Range(0, count / stride).Select(i => i * stride);
        int[] order = isRandom ? Shuffled(places) : [.. places], next = new int[count];
        for (int i = 0; i < order.Length; i++)
            next[order[i]] = order[(i + 1) % order.Length];
        return next;
    }

    /// <summary>An array whose pages are real, and not all the kernel's one page of zeros.</summary>
    public static T[] Filled<T>(int count, T value)
    {
        var all = new T[count];
        Array.Fill(all, value);
        return all;
    }
}
