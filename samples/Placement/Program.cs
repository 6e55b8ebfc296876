// Gives the fastest CPU to the worker that makes the most of it, judging by each thread's present IPC.
using System.Runtime.InteropServices;
using PmcNet;

string metric = "ipc";
if (Pmc.Modules.Activate("thread_metrics").Problem is { } problem)
{
    Console.WriteLine($"No IPC here: {problem}\nPlacing by CPU time for each page fault instead.\n");
    metric = "us_per_fault";
    Pmc.Modules.Configure("thread_metrics", "metrics", $"{metric} = task-clock / 1000 / (page-faults + 1)");
    if (Pmc.Modules.Activate("thread_metrics").Problem is { } other)
    {
        Console.WriteLine(other);
        return;
    }
}

// Core types are listed from the smallest. Where all are alike, the winner simply gets a CPU to itself.
int[] cpus = [.. Machine.Current.Pmus.Where(pmu => pmu.CoreType is not null).Reverse().SelectMany(pmu => pmu.Cpus)];
cpus = cpus.Length > 0 ? cpus : CountTarget.ParseCpus(File.ReadAllText("/sys/devices/system/cpu/online").Trim());

// The workers swap their kinds of work halfway, and the placement follows.
var swapped = new ManualResetEventSlim();
(string Name, int Id)[] workers = [("first", StartWorker(() => !swapped.IsSet)), ("second", StartWorker(() => swapped.IsSet))];
for (int round = 0; round < 4; round++)
{
    Thread.Sleep(400);
    var ranked = workers.Select(w => (w.Name, w.Id, Score: Pmc.Modules.TryGetMetric(metric, w.Id, out double score) ? score : 0))
        .OrderByDescending(w => w.Score).ToList();
    Console.WriteLine(string.Join("; ", ranked.Select((worker, rank) =>
    {
        int cpu = rank == 0 ? cpus[0] : cpus[^1];
        string outcome = Bind(worker.Id, cpu) ? "placed on" : "may not use";
        return FormattableString.Invariant($"{worker.Name}: {metric} {worker.Score:F2}, {outcome} CPU {cpu}");
    })));
    if (round == 1)
        swapped.Set();
}

static int StartWorker(Func<bool> computes)
{
    var id = new TaskCompletionSource<int>();
    new Thread(() =>
    {
        id.SetResult(Pmc.CurrentThreadId);
        for (ulong state = 1; ;)
            state = computes() ? Compute(state) : ChaseMemory(state);
    })
    { IsBackground = true }.Start();
    return id.Task.Result;
}

static ulong Compute(ulong state)
{
    for (ulong i = 0; i < 1_000_000; i++)
        state += (i ^ (i >> 3)) + (i << 2);
    return state;
}

static unsafe ulong ChaseMemory(ulong state)
{
    const int Words = 8 << 20;
    var words = (ulong*)NativeMemory.AllocZeroed(Words, sizeof(ulong));
    for (int i = 0; i < 100_000; i++)
        state = (state * 6364136223846793005 + 1442695040888963407) ^ words[(state >> 33) % Words]++;
    NativeMemory.Free(words);
    return state;
}

static bool Bind(int thread, int cpu)
{
    ulong[] mask = new ulong[cpu / 64 + 1];
    mask[^1] = 1UL << (cpu % 64);
    return sched_setaffinity(thread, mask.Length * sizeof(ulong), mask) == 0;

    [DllImport("libc")]
    static extern int sched_setaffinity(int thread, nint length, ulong[] mask);
}
