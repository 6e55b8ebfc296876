using System.Text;
using PmcNet.Interop;
using PmcNet.Profiling;
using PmcNet.Profiling.PerfFiles;
using PmcNet.Profiling.Symbols;

namespace PmcNet.Fuzz;

/// <summary>Small perf.data files that have every kind of content, and every way to read one.</summary>
internal static class PerfExamples
{
    public const string SwitchFormat = """
        name: sched_switch
        ID: 7
        format:
            field:char prev_comm[8]; offset:0; size:8; signed:0;
            field:pid_t prev_pid; offset:8; size:4; signed:1;
            field:int prev_state; offset:12; size:4; signed:1;
            field:__data_loc char[] next_comm; offset:16; size:4; signed:0;
            field:pid_t next_pid; offset:20; size:4; signed:1;

        print fmt: "%s:%d [%s] ==> %-4s:%#x", REC->prev_comm, (int)REC->prev_pid, (REC->prev_state & ((1 << 2) - 1)) ?
            __print_flags(REC->prev_state, "|", { 0x1, "S" }, { 2, "D" }) : "R", __get_str(next_comm), REC->next_pid
        """;

    private const ulong Task = 41 | 42UL << 32, Code = 0x7000_0000, ClockId = 1, SwitchId = 2;
    private const PerfSampleFields Fields =
        PerfSampleFields.Identifier | PerfSampleFields.Ip | PerfSampleFields.Tid | PerfSampleFields.Time;

    public static byte[] SwitchData => [.. "worker\0\0"u8, 42, 0, 0, 0, 3, 0, 0, 0, 24, 0, 4, 0, 43, 0, 0, 0, .. "io\0\0"u8];

    /// <summary>Four samples of a clock, of which <c>Shop.Inner</c> has three, and one of a tracepoint.</summary>
    /// <param name="more">Writes further records.</param>
    public static byte[] Samples(Action<BinaryWriter> more = null) => Write(file =>
    {
        var clock = new PerfEventAttr
        {
            Type = PerfType.Software,
            SamplePeriod = 1000,
            SampleType = (ulong)(Fields | PerfSampleFields.Callchain),
            Bits = PerfEventBits.SampleIdAll,
        };
        PerfEventAttr tracepoint =
            clock with { Type = PerfType.Tracepoint, Config = 7, SampleType = (ulong)(Fields | PerfSampleFields.Raw) };
        file.Begin([new RecordedEvent(clock, [ClockId]), new RecordedEvent(tracepoint, [SwitchId]) { GivenName = "sched:sched_switch" }]);
        void Change(PerfRecordType type, ulong[] words, string name) => file.Records.WriteRecord(type, PerfSampling.UserMode, body =>
        {
            body.WriteWords(words);
            body.WritePadded(name);
            body.WriteWords(Task, 0, ClockId);
        });

        Change(PerfRecordType.Comm, [Task], "worker");
        Change(PerfRecordType.Mmap2, [Task, Code, 0x1000, Code, 0, RecordedTasks.ManagedInode, 0, 5], PerfFormat.Anonymous);
        foreach (var (time, address) in new (ulong, ulong)[] { (4000, 0x104), (1000, 0x104), (2000, 0x10), (3000, 0x108) })
        {
            ulong[] chain = address < 0x100 ? [PerfSampling.UserContext, Code + address]
                : [PerfSampling.UserContext, Code + address, Code + 0x20];
            file.Records.WriteRecord(
                PerfRecordType.Sample, PerfSampling.UserMode, body =>
                    body.WriteWords([ClockId, chain[1], Task, time, (ulong)chain.Length, .. chain]));
        }

        file.Records.WriteRecord(PerfRecordType.Sample, PerfSampling.UserMode, body =>
        {
            body.WriteWords(SwitchId, Code, Task, 5000);
            body.Write(SwitchData.Length);
            body.Write(SwitchData);
        });
        more?.Invoke(file.Records);

        var module = new ManagedModule { Path = "/app/Shop.dll" };
        Symbol Method(ulong start, string name) =>
            new(Code + start, 0x100, () => new FrameData(name, "Shop", FrameKind.Managed), "Optimized")
            {
                Body = new ManagedBody(module, 0x06000001, [new IlStart(0, 0)]),
            };
        var methods = new MethodList([Method(0, "Shop.Outer()"), Method(0x100, "Shop.Inner(int)")], null);
        file.Add(Feature.ManagedCode, new ManagedSection(["A note."], new() { [(41, 0)] = methods }).Write);
        file.Add(Feature.TracingData, WriteFormats);
    });

    /// <summary>Two intervals on two CPUs. The second CPU's counter ran for a third of the time.</summary>
    public static byte[] Counts() => Write(file =>
    {
        file.Begin([new RecordedEvent(default, [1]) { GivenName = "cycles" }]);
        file.Records.WriteRecord(PerfFormat.ThreadMap, 0, body => body.WriteWords(1, ulong.MaxValue, 0, 0));
        file.Records.WriteRecord(
            PerfFormat.StatConfig, 0, body => body.WriteWords(2, PerfFormat.StatAggregation, 1, PerfFormat.StatInterval, 10));
        foreach (ulong round in (ulong[])[1, 2])
        {
            file.Records.WriteRecord(PerfFormat.Stat, 0, body => body.WriteWords(1, 0, 100 * round, 30 * round, 30 * round));
            file.Records.WriteRecord(PerfFormat.Stat, 0, body => body.WriteWords(1, 1, 11 * round, 30 * round, 10 * round));
            file.Records.WriteRecord(PerfFormat.StatRound, 0, body => body.WriteWords(PerfFormat.IntervalRound, 30 * round));
        }
    });

    /// <summary>Returns how many of the readers accept the bytes. Any exception but that for a damaged file is a defect.</summary>
    public static int Exercise(byte[] bytes)
    {
        var cache = new BuildIdCache("/nonexistent");
        Action<RecordStream>[] readers =
        [
            stream => Array.ForEach(new ProfileReader(stream, "x", cache).Read(), profile => profile.GroupBy(Enum.GetValues<ProfileKey>())),
            stream => WriteScript(new SampleReader(stream), cache),
            stream => _ = new RecordedBinaries(new SampleReader(stream)),
            stream => new SchedulerDelays(new SampleReader(stream)).Read(),
            stream =>
            {
                for (var rounds = new RoundReader(stream); rounds.Next() is { } round;)
                    _ = round.Reading.Breakdown(BreakdownBy.None).Select(row => row.ToString()).ToList();
            },
        ];
        return readers.Count(read =>
        {
            try
            {
                read(new RecordStream(new MemoryStream(bytes), "x", []));
                return true;
            }
            catch (InvalidDataException)
            {
                return false;
            }
        });
    }

    private static void WriteScript(SampleReader reader, BuildIdCache cache) =>
        new ScriptWriter(reader, new RecordedSymbols(reader, "x", cache), TextWriter.Null).Write();

    private static void WriteFormats(BinaryWriter section)
    {
        byte[] format = Encoding.UTF8.GetBytes(SwitchFormat);
        section.Write([.. "\u0017\bDtracing0.6\0"u8, 0, 8, 0, 16, 0, 0, .. "header_page\0"u8, .. new byte[8], .. "header_event\0"u8,
            .. new byte[12]]);
        section.Write([1, 0, 0, 0, .. "sched\0"u8, 1, 0, 0, 0, .. BitConverter.GetBytes((long)format.Length), .. format]);
    }

    private static byte[] Write(Action<PerfFileWriter> fill)
    {
        string path = Path.GetTempFileName();
        using (var file = new PerfFileWriter(path))
        {
            fill(file);
            file.Add(Feature.HostName, section => section.WriteSized("elsewhere"));
            file.Add(Feature.KernelRelease, section => section.WriteSized("6.1"));
            file.Finish(["pmc"]);
        }

        byte[] bytes = File.ReadAllBytes(path);
        File.Delete(path);
        return bytes;
    }
}
