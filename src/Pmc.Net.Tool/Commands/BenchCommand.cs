using System.Runtime.InteropServices;

namespace PmcNet.Tool.Commands;

/// <summary><c>pmc bench</c>: small workloads that show what this machine's switches and copies cost, with their counters.</summary>
internal static unsafe class BenchCommand
{
    private const int GroupSize = 20, MessageBytes = 100, StackBytes = 256 << 10;

    private static readonly Flag
        Loops = new("-l --loop --nr_loops COUNT", "How often to repeat it"),
        Groups = new("-g --group COUNT", $"The number of groups, each of {GroupSize} senders and as many receivers; 10 by default"),
        Pipes = new("-p --pipe", "Use pipes in place of sockets"),
        Size = new("-s --size BYTES", "The size of a copy, such as 4KB; 1MB by default, and at most 1GB"),
        Events = new("-e --event EVENTS", "What to count");

    public static Verb Verb { get; } = Verb.Group(
        "bench",
        "Run a small benchmark of the scheduler or of memory, and show its counters.",
        Verb.Group(
            "sched", "Benchmarks of the scheduler.",
            new("pipe", "Two threads pass a word back and forth through pipes.", null, [Loops, Events], ["pmc bench sched pipe"], PingPong),
            new(
                "messaging", "In groups of threads, each sender writes to each receiver.", null, [Loops, Groups, Pipes, Events],
                ["pmc bench sched messaging -g 2"], Messaging)),
        Verb.Group(
            "mem", "Benchmarks of memory.",
            new Verb("memcpy", "Copy a buffer as .NET does.", null, [Loops, Size, Events], ["pmc bench mem memcpy -s 64MB"], Copy)));

    private static int PingPong(Arguments arguments)
    {
        int loops = arguments.Number(Loops, 1) ?? 100_000;
        var (there, back) = (Posix.Connect(isSocket: false), Posix.Connect(isSocket: false));
        Action Player(int from, int to, bool serves) => () =>
        {
            for (long turn = 0; turn < 2L * loops; turn++)
                Transfer(turn % 2 == 0 == serves ? to : from, sizeof(int), writes: turn % 2 == 0 == serves);
        };
        return Measure(
            arguments, [Player(back.First, there.Second, serves: true), Player(there.First, back.Second, serves: false)],
            seconds =>
                Invariant($"{loops:N0} round trips in {seconds:F3} s: {seconds * 1e6 / loops:F3} µs each, {loops / seconds:N0} a second"));
    }

    private static int Messaging(Arguments arguments)
    {
        (int loops, int groups) = (arguments.Number(Loops, 1) ?? 100, arguments.Number(Groups, 1, 100) ?? 10);
        List<Action> workers = [];
        for (int group = 0; group < groups; group++)
        {
            var channels = Enumerable.Range(0, GroupSize).Select(_ => Posix.Connect(isSocket: !arguments.Has(Pipes))).ToArray();
            Action Worker(Func<long, int> descriptorOf, bool writes) => () =>
            {
                for (long message = 0; message < (long)loops * GroupSize; message++)
                    Transfer(descriptorOf(message), MessageBytes, writes);
            };
            workers.AddRange(channels.Select(own => Worker(_ => own.First, writes: false)));
            workers.AddRange(channels.Select(_ => Worker(message => channels[message % GroupSize].Second, writes: true)));
        }

        long messages = (long)groups * loops * GroupSize * GroupSize;
        return Measure(
            arguments, workers, seconds => Invariant($"{messages:N0} messages among {workers.Count:N0} threads in {seconds:F3} s"));
    }

    private static int Copy(Arguments arguments)
    {
        const long Gigabyte = 1 << 30;
        string text = (arguments.Text(Size) ?? "1MB").ToUpperInvariant().TrimEnd('B');
        int shift = text is [.., var unit] ? 10 * ("KMG".IndexOf(unit) + 1) : 0;
        long size = Arguments.ParseNumber(Size, shift > 0 ? text[..^1] : text, 1, Gigabyte >> shift) << shift;
        long loops = arguments.Number(Loops, 1) ?? Math.Min(Gigabyte / size, 10_000_000);

        // Both buffers are written first, so that no page faults are timed.
        (byte[] from, byte[] to) = (new byte[size], new byte[size]);
        Array.Fill(from, (byte)1);
        from.CopyTo(to, 0);
        void Repeat()
        {
            for (long i = 0; i < loops; i++)
                from.AsSpan().CopyTo(to);
        }

        return Measure(
            arguments, [Repeat], seconds =>
                Invariant($"{loops:N0} copies of {size:N0} bytes in {seconds:F3} s: {size * loops / seconds / Gigabyte:F3} GiB/s"));
    }

    private static void Transfer(int descriptor, int size, bool writes)
    {
        byte* message = stackalloc byte[MessageBytes];
        for (nint at = 0, moved; at < size; at += Math.Max(moved, 0))
        {
            moved = writes ? Posix.write(descriptor, message + at, size - at) : Posix.read(descriptor, message + at, size - at);
            if (moved <= 0 && !Posix.ShouldRetry(Marshal.GetLastPInvokeError()))
                throw new IOException($"A message could not be passed: {Marshal.GetLastPInvokeErrorMessage()}.");
        }
    }

    /// <summary>The threads inherit the counters, and are counted only once all of them have started.</summary>
    private static int Measure(Arguments arguments, List<Action> workers, Func<double, string> describe)
    {
        using CountRegion region = Pmc.StartCount(
            arguments.Text(Events) ?? "task-clock,context-switches,cpu-migrations,page-faults,cycles,instructions",
            new CountOptions { Scope = CountScope.Process, Modes = CountModes.All, Backend = CountBackend.Hardware });
        region.Pause();
        using var gate = new ManualResetEventSlim();
        var done = new TaskCompletionSource();
        int left = workers.Count;
        void Work(Action worker)
        {
            try
            {
                gate.Wait();
                worker();
                if (Interlocked.Decrement(ref left) == 0)
                    done.TrySetResult();
            }
            catch (IOException e)
            {
                done.TrySetException(e);
            }
        }

        workers.ForEach(worker => new Thread(() => Work(worker), StackBytes) { IsBackground = true }.Start());
        region.Resume();
        gate.Set();
        done.Task.GetAwaiter().GetResult();
        CounterReading reading = region.StopCount();
        return Outlet.Print(writer => writer.Write($"{describe(reading.Elapsed.TotalSeconds)}\n\n{reading}\n"));
    }
}
