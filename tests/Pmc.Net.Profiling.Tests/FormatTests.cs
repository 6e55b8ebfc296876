using System.Text;
using System.Text.Json;
using System.Text.RegularExpressions;
using CsCheck;
using PmcNet.Profiling.Formats;
using PmcNet.Profiling.Recording;
using PmcNet.Profiling.Symbols;

namespace PmcNet.Profiling.Tests;

public class FormatTests
{
    private const string Lambda = "List<T>.<Sort>b__0(int)", Hostile = "</script><img src=x onerror=document.title=1>;\"&amp;\n";

    private static readonly string SamplePath = Repository.PathOf("tests/Pmc.Net.Profiling.Tests/Formats/version-1.pmcprofile");
    private static readonly string SecondPath = SamplePath.Replace("version-1", "version-2");
    private static readonly Profile Sample = Profile.Load(SamplePath);

    [Fact]
    public void Version_1_opens_whole()
    {
        Assert.Equal(
            ("cpu-clock", "ns", 100_000_000, 100, 2, "A note."),
            (Sample.Event, Sample.Unit, Sample.Total, Sample.Samples, Sample.LostSamples, Sample.Notes[0]));
        Assert.Null(Sample.SampledShare);

        // The recursive method's total counts once.
        Assert.Equal(
            [(Lambda, 60, 60), (Hostile, 25, 30), ("App.Program.Main()", 10, 100), ("clear_page", 5, 5)],
            Sample.Methods.Select(method => (method.Name, method.Self / 1_000_000, method.Total / 1_000_000)));
        Assert.Matches(
            @"75\.00% +45\.00 ms +2:  add +rax, rdi\n.*25\.00%.*dec +rdi\n +8:  jne +2\n",
            Text(writer => Sample.WriteDisassembly(writer, "sort")));

        using var folder = new TemporaryDirectory();
        string copy = folder.Write("copy", "an older file");
        Sample.Save(copy);
        Assert.Equal(File.ReadAllText(SamplePath).TrimEnd().Replace("\"version\":1", "\"version\":2"), File.ReadAllText(copy));
        Assert.Single(Directory.GetFiles(folder.Path));
    }

    [Fact]
    public void Version_2_opens_whole()
    {
        Profile profile = Profile.Load(SecondPath);
        MethodCost lambda = profile.Named("lambda");
        Assert.Equal((60, 90, 3, "/src/App/Program.cs", 7), (lambda.Self, lambda.Total, lambda.Calls, lambda.File, lambda.Line));
        Assert.Matches(@"50\.00% +15 +30 +8\n", Text(writer => profile.WriteSource(writer, "lambda")));

        using var folder = new TemporaryDirectory();
        profile.Save(folder.Path + "/copy");
        Assert.Equal(File.ReadAllText(SecondPath).TrimEnd(), File.ReadAllText(folder.Path + "/copy"));
    }

    [Fact]
    public void Merged_profiles_keep_their_costs_below_their_names_and_a_diff_has_the_calls()
    {
        Profile one = Profile.Load(SecondPath), both = Profile.Merge([new("first", one), new("second", one)]);
        Assert.Equal((200, 100, 4), (both.Total, both.Named("second").Total, both.Named("malloc").Calls));
        Assert.Equal((3, 6), (both.Diff(one).Methods[0].CallsBefore, both.Diff(one).Methods[0].CallsAfter));
        Assert.Contains(
            "cannot be merged", Assert.Throws<ArgumentException>(() => Profile.Merge([new("a", one), new("b", Sample)])).Message);
    }

    [Theory]
    [InlineData("\"version\":1", "\"version\":3", "version 3")]
    [InlineData("pmc-profile", "other", "not a Pmc.Net profile")]
    [InlineData("[1,1,40000000]", "[2,1,40000000]", "stack 2")]
    [InlineData("[3,3,", "[3,4,", "stack 4")]
    [InlineData("\"notes\":[\"A note.\"]", "\"notes\":null", "a part is missing at $.profile.notes.")]
    [InlineData("\"module\":\"kernel\",", "", "a part is missing at $.profile.frames[3].module.")]
    [InlineData("\"costs\":[45000000,15000000]", "\"costs\":null", "a part is missing at $.profile.code[0].costs.")]
    [InlineData("\"code\":[", "\"code\":[null,", "a part is missing at $.profile.code[0].")]
    [InlineData("\"version\":1,", "", "a part is missing at $.version.")]
    [InlineData(",\"kind\":\"Kernel\"", "", "($.profile.frames[3])")]
    [InlineData("\"frame\":1,", "", "($.profile.code[0])")]
    [InlineData("\"samples\":100", "\"samples\":-1", "negative at $.profile.samples")]
    [InlineData("\"offsets\":[2,5]", "\"offsets\":[2]", "do not fit its cost, at $.profile.code[0]")]
    [InlineData("]}]}}", "", "cannot be read at line")]
    public void A_damaged_profile_gets_a_clear_error(string good, string bad, string problem)
    {
        using var folder = new TemporaryDirectory();
        string path = folder.Write("damaged", File.ReadAllText(SamplePath).Replace(good, bad));
        string message = Assert.Throws<InvalidDataException>(() => Profile.Load(path)).Message;
        Assert.StartsWith(path, message);
        Assert.Contains(problem, message);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Whatever_loads_can_be_written_in_every_format(bool hasLines)
    {
        string text = File.ReadAllText(hasLines ? SecondPath : SamplePath);
        int loaded = 0, refused = 0;
        Gen.Select(Gen.Int[0, text.Length - 9], Gen.Int[0, 8],
            Gen.OneOfConst("", "0", "-1", "null", "9999999999999999999", "[]", "\"", ",")).Seeded().Sample(
            (at, length, patch) =>
            {
                string changed = text.Remove(at, length).Insert(at, patch);
                Profile profile;
                try
                {
                    profile = new Profile(SavedProfile.Parse(Encoding.UTF8.GetBytes(changed), "f"));
                }
                catch (InvalidDataException) when (changed != text)
                {
                    Interlocked.Increment(ref refused);
                    return;
                }

                Interlocked.Add(ref loaded, changed == text ? 0 : 1);
                Assert.Contains(TextReport.Printable(profile.Methods[0].Name), Text(writer => profile.WriteReport(writer)));
                Assert.Equal(profile.Total, Text(profile.WriteFoldedStacks).TrimEnd().Split('\n').Sum(CostOf));
                Assert.Equal(
                    profile.Total,
                    JsonDocument.Parse(Text(profile.WriteSpeedscope)).RootElement.GetProperty("profiles")[0].GetProperty("weights")
                        .EnumerateArray().Sum(weight => weight.GetInt64()));
                profile.WriteFlameGraph(TextWriter.Null);
                profile.WriteCallgrind(TextWriter.Null);
                profile.Diff(profile).WriteFlameGraph(TextWriter.Null);
                profile.WriteDisassembly(TextWriter.Null, profile.Methods[0].Name);
            },
            iter: 3000);

        // About a fifth of the changes fall within a name or a number, and leave a valid profile.
        Assert.True(loaded > 300 && refused > 1500, $"{loaded} changed profiles were loaded, and {refused} refused.");

        static long CostOf(string line) => long.Parse(line[line.LastIndexOf(' ')..], System.Globalization.CultureInfo.InvariantCulture);
    }

    [Theory]
    [InlineData("utf-8")]
    [InlineData("utf-16")]
    public void A_profile_with_a_byte_order_mark_opens_up_to_the_size_limit(string name)
    {
        Encoding encoding = Encoding.GetEncoding(name);
        byte[] bytes = [.. encoding.GetPreamble(), .. encoding.GetBytes(File.ReadAllText(SamplePath))];

        Assert.Equal(Sample.Data.Stacks, SavedProfile.Read(new MemoryStream(bytes), "f", bytes.Length).Stacks);
        Exception refusal = Assert.Throws<InvalidDataException>(() => SavedProfile.Read(new MemoryStream(bytes), "f", bytes.Length - 1));
        Assert.Contains("larger than", refusal.Message);
    }

    [Fact]
    public void A_diff_warns_of_lost_samples_and_throttling_in_a_profile_from_the_first_release()
    {
        var throttled = new Profile(Sample.Data with { Notes = ["The kernel throttled the sampling, so some time is missing."] });
        var lossy = new Profile(Sample.Data with { LostSamples = 300 });

        Assert.Empty(Sample.Diff(Sample).Notes);
        Assert.Contains("throttled the sampling of the later profile", throttled.Diff(Sample).Notes.Single());
        Assert.Contains("earlier profile cover only 25.0%", Sample.Diff(lossy).Notes.Single());
    }

    [Fact]
    public void Names_stay_text_in_the_table_folded_stacks_and_speedscope()
    {
        Assert.Matches(@"60\.00% +60\.00% +60\.00 ms  " + Regex.Escape(Lambda), Sample.ToString());
        Assert.Contains("&amp;\\u000a  [libodd.so]", Sample.ToString());

        string[] folded = Text(Sample.WriteFoldedStacks).TrimEnd().Split('\n');
        Assert.Equal($"App.Program.Main();{Lambda};{Lambda} 40000000", folded[2]);
        Assert.Equal([1, 2, 3, 2, 3], folded.Select(line => line.Split(';').Length));

        JsonElement speedscope = JsonDocument.Parse(Text(Sample.WriteSpeedscope)).RootElement;
        JsonElement profile = speedscope.GetProperty("profiles")[0];
        Assert.Equal(Hostile, speedscope.GetProperty("shared").GetProperty("frames")[2].GetProperty("name").GetString());
        Assert.Equal(
            ("[0,2,3]", 5_000_000), (profile.GetProperty("samples")[4].GetRawText(), profile.GetProperty("weights")[4].GetInt32()));
    }

    [Fact]
    public void A_diff_lists_what_grew_shrank_and_came()
    {
        var after = new Profile(Sample.Data with
        {
            Frames = [.. Sample.Data.Frames, new FrameData("New()", "App", FrameKind.Managed)],
            Stacks = [new(-1, 0, 10_000_000), new(0, 1, 90_000_000), new(0, 2, 25_000_000), new(0, 4, 1_000_000)],
        });

        Assert.Equal(
            [(Lambda, 30), ("clear_page", -5), ("New()", 1)],
            after.Diff(Sample).Methods.Select(method => (method.Name, method.Change / 1_000_000)));
        Assert.Matches(@"\+30\.00 ms +50\.00% +60\.00 ms +90\.00 ms  List<T>", after.Diff(Sample).ToString());
        Assert.Throws<ArgumentException>(() => after.Diff(new Profile(Sample.Data with { Event = "cycles" })));
        Assert.Contains("several", Assert.Throws<ArgumentException>(() => after.WriteDisassembly(TextWriter.Null, "(")).Message);
    }

    [Fact]
    public void Repeated_stacks_take_no_more_memory()
    {
        var tree = new AddressTree();
        for (ulong sample = 0; sample < 100_000; sample++)
            tree.Add([sample % 10, 500, 900], kernelFrames: 0, process: 1, cost: 3);
        Assert.Equal((12, 300_000), (tree.Nodes.Length, tree.Nodes.ToArray().Sum(node => node.Self)));
    }

    [Theory]
    [InlineData(
        "System.Collections.Generic.List`1[System.__Canon]", "Add", "instance void  (!0)", "System.Collections.Generic.List<T>.Add(T)")]
    [InlineData(
        "A.Map`2+Cursor[System.Int32,A.Box`1[System.Byte[]]]", ".ctor", "instance void  (!1&,int64)",
        "A.Map<int, Box<byte[]>>.Cursor.Cursor(ref Box<byte[]>, long)")]
    [InlineData(
        "A.B+<>c__DisplayClass1_0", "<Sort>b__0", "instance int32  (class System.String,wchar*)",
        "A.B.Sort.lambda(string, char*)")]
    [InlineData(
        "A", "F", "generic !!0  (value class System.Span`1<unsigned int8>,class System.Func`2<!!0,bool>[],int)",
        "A.F(Span<byte>, Func<T, bool>[], nint)")]
    [InlineData("dynamicClass", "Regex1_Scan", "void  ()", "Regex1_Scan()")]
    public void Names_are_written_as_in_csharp(string type, string method, string signature, string expected) =>
        Assert.Equal(expected, CSharpNames.Method(type, method, signature));

    [Fact]
    public void Any_text_has_a_name()
    {
        Gen<string> text = Gen.String[Gen.Char["A.`12[]<>(),+&*! "], 0, 24];
        Gen.Select(text, text).Seeded().Sample(
            (type, signature) => CSharpNames.Method(type, "M", signature).Contains("M("), iter: 20_000);
    }

    private static string Text(Action<TextWriter> write) => TextReport.Capture(write) + "\n";
}
