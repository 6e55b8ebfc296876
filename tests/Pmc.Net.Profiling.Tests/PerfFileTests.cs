using CsCheck;
using PmcNet.Fuzz;
using PmcNet.Interop;
using PmcNet.Profiling.Formats;
using PmcNet.Profiling.PerfFiles;

namespace PmcNet.Profiling.Tests;

public sealed class PerfFileTests : IDisposable
{
    private const int DataOffsetAt = 40, DataSizeAt = 48;

    private static readonly string Kept = Repository.PathOf("tests/Pmc.Net.Profiling.Tests/Formats/version-1.perf.data");

    private readonly TemporaryDirectory _folder = new();

    public void Dispose() => _folder.Dispose();

    [Fact]
    public void A_recording_of_version_1_opens_whole()
    {
        IReadOnlyList<Profile> profiles = Profile.LoadAll(Kept);
        Assert.Equal([("cpu-clock", 4000), ("sched:sched_switch", 1000L)], profiles.Select(profile => (profile.Event, profile.Total)));
        Assert.Equal(
            [("Shop.Inner(int)", "Shop", 3000, 3000), ("Shop.Outer()", "Shop", 1000L, 4000L)],
            profiles[0].Methods.Select(method => (method.Name, method.Module, method.Self, method.Total)));
        Assert.Equal(["A note."], profiles[0].Notes);
        Assert.Equal(["42:worker", "Shop"], Assert.Single(profiles[0].GroupBy(ProfileKey.Thread, ProfileKey.Module)).Keys);
        Assert.Contains("also has samples of sched:sched_switch", Profile.Load(Kept).Notes[^1]);
    }

    [Fact]
    public void A_script_is_in_order_of_time_and_has_a_tracepoints_fields()
    {
        string[] lines = TextReport.Capture(writer => PerfData.WriteScript(Kept, writer)).Split('\n');
        Assert.Equal(
            ["worker    42     0.000001:       1000          cpu-clock: ", "\t        70000104 Shop.Inner(int)+0x4 (Shop.dll)"],
                lines[..2]);
        Assert.Equal("          worker    42     0.000005: sched:sched_switch: worker:42 [S|D] ==> io  :0x2b", lines[^1]);
    }

    [Fact]
    public void Unknown_records_are_counted_and_lost_ones_are_shown_where_they_fall()
    {
        string path = Save(PerfExamples.Samples(records =>
        {
            records.WriteRecord((PerfRecordType)200, 0, body => body.WriteWords(1, 2, 3));
            records.WriteRecord(PerfRecordType.Lost, 0, body => body.WriteWords(1, 17, 0, 2500, 1));
        }));
        Assert.Contains("Skipped as unknown: 1 records and 0 features.", Profile.Load(path).Notes);
        Assert.Contains(Profile.Load(path).Notes, note => note.Contains("dropped 17 records"));
        Assert.Matches(
            @"(?s)0\.000002:.*# 0\.000002: lost 17 records.*0\.000003:", TextReport.Capture(writer => PerfData.WriteScript(path, writer)));
    }

    [Fact]
    public void A_file_that_is_cut_anywhere_gives_what_it_holds_and_says_so()
    {
        byte[] whole = PerfExamples.Samples();
        long earlier = 0;
        for (int length = BitConverter.ToInt32(whole, DataOffsetAt); length < whole.Length; length += 7)
        {
            Profile profile = new ProfileReader(new RecordStream(new MemoryStream(whole, 0, length), "x", []), "x", null).Read()[0];
            Assert.Contains(profile.Notes, note => note.Contains("cut short"));
            Assert.InRange(profile.Samples, earlier, earlier + 1);
            earlier = profile.Samples;
        }

        Assert.Equal(4, earlier);
    }

    [Fact]
    public void A_recording_that_was_never_finished_gives_its_samples()
    {
        byte[] bytes = PerfExamples.Samples();
        int end = BitConverter.ToInt32(bytes, DataOffsetAt) + BitConverter.ToInt32(bytes, DataSizeAt);
        bytes.AsSpan(DataSizeAt, 8).Clear();
        Profile profile = Profile.Load(Save(bytes[..end]));
        Assert.Equal(4, profile.Samples);
        Assert.Contains(profile.Notes, note => note.Contains("never finished"));
    }

    [Fact]
    public void Damage_is_reported_with_its_offset()
    {
        byte[] bytes = PerfExamples.Samples();
        int first = BitConverter.ToInt32(bytes, DataOffsetAt);
        bytes[first + 6] = 3;
        Assert.Contains($"damaged at offset 0x{first:x}: a record cannot be 3 bytes long", Refusal(bytes));
    }

    [Fact]
    public void Files_of_other_kinds_are_refused_by_name()
    {
        Assert.Contains("Zstandard", Refusal(PerfExamples.Samples(records => records.WriteRecord(PerfFormat.Compressed, 0, _ => { }))));
        Assert.Contains("big-endian", Refusal([.. "2ELIFREP"u8, .. new byte[200]]));
        Assert.Contains("pmc stat report", Refusal(PerfExamples.Counts()));
        Assert.Contains("holds no counts", Assert.Throws<InvalidDataException>(() => CountFile.Open(Kept)).Message);
        byte[] later = File.ReadAllBytes(Kept);
        later[later.AsSpan().IndexOf("Pmc.Net\0"u8) + 8] = 2;
        Assert.Contains("version 2, and this release reads 1", Refusal(later));
    }

    [Fact]
    public void Counts_are_given_for_each_interval_and_scaled_as_perf_scales_them()
    {
        using CountFile file = CountFile.Open(Save(PerfExamples.Counts()));
        Assert.Equal((BreakdownBy.None, 10), (file.Aggregation, file.Interval.Value.TotalMilliseconds));
        foreach (long time in (long[])[30, 60])
        {
            CountRound round = file.Read();
            Assert.Equal((time, 166, CounterStatus.Scaled), (round.Nanoseconds, round.Reading[0].Value, round.Reading[0].Status));
            Assert.Equal([100, 33], round.Reading.Breakdown(BreakdownBy.Cpu).Select(row => row.Reading["cycles"].Value));
            Assert.Throws<InvalidOperationException>(() => round.Reading.Breakdown(BreakdownBy.Thread));
        }

        Assert.Null(file.Read());
    }

    [Fact]
    public void Damaged_files_are_read_or_refused_and_nothing_else()
    {
        byte[][] examples = [PerfExamples.Samples(), PerfExamples.Counts()];
        int refused = 0;
        Gen.Select(Gen.Int[0, 1], Gen.Select(Gen.Double.Unit, Gen.OneOf(Gen.Byte, Gen.OneOfConst<byte>(0, 0x7F, 0xFF))).Array[1, 6])
            .Seeded().Sample(
            (example, changes) =>
            {
                byte[] bytes = [.. examples[example]];
                foreach (var (place, value) in changes)
                    bytes[(int)(place * (bytes.Length - 1))] = value;
                refused += PerfExamples.Exercise(bytes) < PerfExamples.Exercise(examples[example]) ? 1 : 0;
            },
            iter: 600, threads: 1);
        Assert.InRange(refused, 50, 550);
    }

    [Fact]
    public void A_perf_map_gives_back_what_was_written_among_any_noise() =>
        Gen.Select(Gen.ULong[1, ulong.MaxValue], Gen.UInt[1, int.MaxValue], Gen.String).Seeded().Sample(
            (start, length, noise) =>
            {
                Symbols.Symbol symbol = PerfMap.Parse($"{noise}\n0x{start:X} {length:x} void A::b(int, c d)\r\n")[^1];
                Assert.Equal((start, length, "void A::b(int, c d)"), (symbol.Start, (uint)symbol.Length, symbol.Describe().Name));
            },
            iter: 200, threads: 1);

    [Fact]
    public void A_region_is_recorded_with_its_managed_names_and_a_refusal_keeps_the_earlier_file()
    {
        Work.RequireSampling();
        string path = _folder.Write("perf.data", "earlier");
        Assert.Throws<PmcException>(
            () => Profiler.Record(path, "cpu-clock", new ProfileOptions { Target = CountTarget.Processes(int.MaxValue) }));
        Assert.Equal("earlier", File.ReadAllText(Assert.Single(Directory.GetFiles(_folder.Path))));

        using PerfRecording recording = Profiler.Record(path, "cpu-clock,page-faults:ebs=1");
        Work.All(10_000_000);
        recording.Stop();
        File.Delete(Assert.Single(recording.PerfMaps));
        IReadOnlyList<Profile> profiles = Profile.LoadAll(path);
        Assert.Equal(recording.Samples, profiles.Sum(profile => profile.Samples));
        Assert.Contains("Work.Sixty", profiles[0].Methods[0].Name);
        Assert.EndsWith("Work.cs", profiles[0].Methods[0].File);
    }

    private string Save(byte[] bytes)
    {
        string path = Path.Combine(_folder.Path, "perf.data");
        File.WriteAllBytes(path, bytes);
        return path;
    }

    private string Refusal(byte[] bytes) => Assert.Throws<InvalidDataException>(() => Profile.Load(Save(bytes))).Message;
}
