using System.ComponentModel;
using System.Diagnostics;
using System.Globalization;
using System.Runtime.CompilerServices;
using PmcNet.Fuzz;
using PmcNet.Interop;
using PmcNet.Perf;

namespace PmcNet.Benchmarks;

internal static class SamplingSuite
{
    private const string Clock = "cpu-clock:u";
    private const int Rounds = 21, SlowRate = 1000, FastRate = 20_000;

    private static ulong s_state = 1;

    [Suite("sampling-decode")]
    public static void Decode()
    {
        const int Records = 2000;
        using var ring = new StagedRing(pages: 128);
        long total = 0;
        using var staged = new StagedDecoder(row => (total += new Sample(row)[0].Value) != -1, ring.Restart());

        // A whole number of records fills the ring, so moving the head offers them again.
        ulong[] record = StagedDecoder.SampleOf(StagedDecoder.WithCounts | StagedDecoder.WithCallChain, 1, 100, [0x1234]);
        while (ring.TryWrite(record))
        {
        }

        var parser = new Parser();
        staged.Rings.Drain(parser);
        Timing[] timings = Race.Run(
            rounds: 101, callsPerRound: 20, ($"{Records} records, ring to fields", () => Offer(parser)),
            ($"{Records} records, ring to callback", () => Offer(staged.Decoder)));
        Race.AtLeast("decoded, million records a second", Records * 1e3 / timings[0].Nanoseconds, 10);
        Race.AtLeast("delivered, million records a second", Records * 1e3 / timings[1].Nanoseconds, 10);
        Race.AtMost("bytes", timings.Sum(timing => timing.Bytes), 0);
        if (parser.Refused + staged.Decoder.Damaged + staged.Rings.Damaged > 0)
            throw new InvalidOperationException("The records were not decoded.");

        void Offer(IRecordHandler handler)
        {
            ring.Head += (ulong)(Records * record.Length * sizeof(ulong));
            staged.Rings.Drain(handler);
        }
    }

    /// <summary>
    /// Each contender samples this thread through the same work, and what its reader uses meanwhile is added for the CPU time.
    /// </summary>
    [Suite("sampling-overhead")]
    public static void Overhead()
    {
        long lost = 0, withRoom = 0, delivered = 0;
        using PerfRecord? perf = PerfRecord.TryAttach(FastRate), slowPerf = PerfRecord.TryAttach(SlowRate);
        List<(double Wall, double Cpu)> bare = [], slow = [], fast = [], peer = [], slowPeer = [];
        for (int round = -2; round < Rounds; round++)
        {
            bare.Add(Time());
            slow.Add(Sampled(SlowRate));
            fast.Add(Sampled(FastRate));
            if (perf is not null)
                peer.Add(perf.During(Time));
            if (slowPerf is not null)
                slowPeer.Add(slowPerf.During(Time));
        }

        Race.AtMost("workload at 1 kHz / alone", Ratio(slow, bare, time => time.Wall), 1.02);
        Console.WriteLine($"  workload at 20 kHz / alone: {Ratio(fast, bare, time => time.Wall):0.###}; {delivered:N0} samples in all");
        Race.AtMost("samples lost", lost, 0);
        Race.AtMost("of those, for want of room in a buffer", lost - withRoom, 0);
        if (perf is null)
        {
            Console.WriteLine("  perf is not installed, so there is no comparison with it.");
            return;
        }

        Console.WriteLine($"  workload under perf record at 1 kHz / alone: {Ratio(slowPeer, bare, time => time.Wall):0.###}");
        Race.AtMost("workload at 20 kHz / under perf record", Ratio(fast, peer, time => time.Wall), 1);
        Race.AtMost("CPU time with the reader's / with perf's", Ratio(fast, peer, time => time.Cpu), 1);

        (double, double) Sampled(int frequency)
        {
            using var session = Pmc.StartSampling(Clock, (in Sample _) => { }, new SamplingOptions { Frequency = frequency });
            var time = Time();
            SamplingSummary done = session.Stop();
            (lost, withRoom, delivered) = (lost + done.Lost, withRoom + done.LostWithRoom, delivered + done.Delivered);
            return time;
        }

        static double Ratio(List<(double, double)> a, List<(double, double)> b, Func<(double Wall, double Cpu), double> pick) =>
            Race.Median(a.Zip(b, (x, y) => pick(x) / pick(y)).TakeLast(Rounds));
    }

    [Suite("sampling-memory")]
    public static void Memory()
    {
        var options = new SamplingOptions { Scope = CountScope.Process, Frequency = FastRate, CallChains = true };
        using var session = Pmc.StartSampling(Clock + ",page-faults", (in Sample _) => { }, options);
        After(seconds: 1);
        var (shortHeap, shortResident) = After(seconds: 1);
        var (longHeap, longResident) = After(seconds: 18);
        Console.WriteLine($"  {session.Stop().Delivered:N0} samples; heap {shortHeap:N0} then {longHeap:N0} B");
        Race.AtMost("heap after 20 s / after 2 s", longHeap / shortHeap, 1.1);
        Race.AtMost("resident memory after 20 s / after 2 s", longResident / shortResident, 1.1);

        static (double Heap, double Resident) After(int seconds)
        {
            for (var clock = Stopwatch.StartNew(); clock.Elapsed.TotalSeconds < seconds;)
                Work();
            return (GC.GetTotalMemory(forceFullCollection: true), Environment.WorkingSet);
        }
    }

    private static unsafe (double Wall, double Cpu) Time()
    {
        Timespec before, after;
        _ = Libc.clock_gettime(Libc.CLOCK_PROCESS_CPUTIME_ID, &before);
        long start = Stopwatch.GetTimestamp();
        Work();
        double wall = Stopwatch.GetElapsedTime(start).TotalNanoseconds;
        _ = Libc.clock_gettime(Libc.CLOCK_PROCESS_CPUTIME_ID, &after);
        return (wall, after.TotalNanoseconds - before.TotalNanoseconds);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining)]
    private static void Work()
    {
        ulong state = s_state;
        for (int i = 0; i < 100_000_000; i++)
            state = (state ^ state >> 7) * 0x9E3779B97F4A7C15;
        s_state = state;
    }

    private sealed class Parser : IRecordHandler
    {
        private readonly SampleLayout _layout = new(HasPeriod: false, Counters: 2, WordsPerCounter: 2, HasCallChain: true);

        public long Refused { get; private set; }

        public void Handle(Record record) =>
            Refused += RecordParser.TryParseSample(record, _layout, out SampleRecord sample) && sample.Cpu == 3 ? 0 : 1;
    }

    /// <summary><c>perf record</c> on one thread, switched on and off through its control descriptors.</summary>
    private sealed class PerfRecord(Process perf, DirectoryInfo folder) : IDisposable
    {
        public static PerfRecord? TryAttach(int frequency)
        {
            DirectoryInfo folder = Directory.CreateTempSubdirectory("pmc-bench-");
            string[] arguments =
            [
                "record", "-q", "-N", "-B", "-e", Clock, "-F", $"{frequency}", "-t", $"{Pmc.CurrentThreadId}", "-D", "-1", "--control",
                "fd:0,1", "-o", folder.FullName + "/data",
            ];
            try
            {
                return new PerfRecord(
                    Process.Start(new ProcessStartInfo("perf", arguments)
                    { RedirectStandardInput = true, RedirectStandardOutput = true, RedirectStandardError = true })!, folder);
            }
            catch (Win32Exception)
            {
                folder.Delete();
                return null;
            }
        }

        public (double Wall, double Cpu) During(Func<(double Wall, double Cpu)> work)
        {
            Command("enable");
            long before = CpuTime();
            var (wall, cpu) = work();
            cpu += CpuTime() - before;
            Command("disable");
            return (wall, cpu);
        }

        public void Dispose()
        {
            perf.Kill();
            perf.WaitForExit();
            perf.Dispose();
            folder.Delete(recursive: true);
        }

        private long CpuTime() => long.Parse(File.ReadAllText($"/proc/{perf.Id}/schedstat").Split(' ')[0], CultureInfo.InvariantCulture);

        private void Command(string word)
        {
            perf.StandardInput.WriteLine(word);
            if (perf.StandardOutput.ReadLine() is null)
                throw new InvalidOperationException($"perf record ended: {perf.StandardError.ReadToEnd()}");
        }
    }
}
