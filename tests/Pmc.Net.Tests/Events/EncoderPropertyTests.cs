using CsCheck;
using PmcNet.Events;

namespace PmcNet.Tests.Events;

public class EncoderPropertyTests
{
    private static readonly Gen<Word> Words = Gen.String[Gen.Char["abemrx019_-.*"], 1, 5].Select(text => new Word(text, 0));
    private static readonly Gen<Term> Suffixes = Gen.Select(Words, Optional(Words), (key, value) => new Term(key, value));

    private static readonly Gen<Term> Terms =
        Gen.OneOf(Suffixes,
            Gen.Select(Words, Gen.String[Gen.Char["a,:=/{ "], 1, 5], (key, value) => new Term(key, new Word(value, 0), IsQuoted: true)));

    private static readonly Gen<EventSyntax> Events = Gen.OneOf(
        Gen.Select(Words, Words, (head, value) => new EventSyntax(head) { Value = value }),
        Gen.Select(Words, Suffixes.Array[0, 3], (head, suffixes) => new EventSyntax(head) { Suffixes = suffixes }),
        Gen.Select(Suffixes.Array[1, 3], Gen.Int[1, 8], (suffixes, length) =>
            new EventSyntax(new Word("mem", 0)) { Suffixes = suffixes, Length = new Word($"{length}", 0) }),
        Gen.Select(Words.Where(w => w.Text != "mem"), Suffixes.Array[0, 1], Terms.Array[0, 3], Optional(Words), Suffixes.Array[0, 2],
            (head, suffixes, terms, letters, flags) =>
            new EventSyntax(head) { Suffixes = suffixes, Terms = terms, Modifiers = letters, Flags = flags }));

    private static readonly Gen<EntrySyntax> Entries = Gen.OneOf(
        Events.Select(e => new EntrySyntax([e])),
        Gen.Select(Events.Array[1, 3], Optional(Words), Optional(Words), (members, name, letters) =>
            new EntrySyntax(members, IsGroup: true, name, letters)));

    private static readonly string[] Pieces =
    [
        ",", ",", ":", ":", "/", "/", "=", "{", "}", "'", " ", "*", "[", "-", "\0", "é", "\ud800", "0", "1", "0x", "0xc0", "r", "r1a8",
            "99999999999999999999",
        "u", "k", "ppp", "R", "rw", "mem", "cpu", "imc", "cycles", "instr", "LLC", "cs", "duration_time", "l2_misses", "l3_misses",
            "mem-loads", "event", "name",
        "config", "period", "pmc0", "pmc3", "umask3", "ebs3", "coretype", ":ebs", ":umask=1", ":pmu=4", ":pmc=4", ":os", ":any",
            ":systemwide", ":coretype=1", "/period=1/",
    ];

    [Fact]
    public void Printing_then_parsing_is_the_identity() => Entries.Array[1, 4].Seeded().Sample(iter: 2000, threads: 1, assert: entries =>
        Assert.Equal(entries.Select(Shape), EventParser.Parse(string.Join<EntrySyntax>(',', entries)).Select(Shape)));

    [Theory]
    [InlineData("skylake-server")]
    [InlineData("alderlake")]
    [InlineData("zen3")]
    [InlineData("cortex-a57")]
    [InlineData("no-pmu")]
    public void Any_text_gives_events_or_a_syntax_error(string machine)
    {
        EventEncoder encoder = DescribedMachine.Encoder(machine);
        Gen<string> piece = Gen.OneOfConst(Pieces);
        Gen<string> spec = Gen.OneOfConst(
            [.. PerfOracleTests.Vectors("perf-encodings.jsonl").Select(v => v.GetProperty("spec").GetString())]);
        Gen<string> edited = Gen.Select(
            spec, Gen.Int[0, 40], piece, (text, at, inserted) => text.Insert(Math.Min(at, text.Length), inserted));
        int accepted = 0;
        Gen.OneOf(Gen.String, edited, piece.Array[1, 6].Select(string.Concat)).Seeded().Sample(iter: 4000, threads: 1, assert: text =>
        {
            try
            {
                encoder.Encode(text);
                accepted++;
                encoder.AssignCounters(text);
            }
            catch (EventSyntaxException e)
            {
                Assert.InRange(e.Position, 0, text.Length);
            }
        });
        Assert.InRange(accepted, 40, 2000);
    }

    [Fact]
    public void A_raw_string_survives_translation_to_mnemonics_and_back()
    {
        EventEncoder encoder = DescribedMachine.Encoder("skylake-server");
        var code = Gen.OneOf(Gen.Int[0, 0xffff], Gen.OneOfConst(0xc0, 0x3c, 0x412e, 0x3f24, 0x300));
        Gen.Select(Gen.Int[3, 6], code, Gen.Int[0, 2], Gen.Bool, Gen.Bool).Seeded().Sample(iter: 500, threads: 1, assert: setting =>
        {
            var (n, config, cmask, invert, kernel) = setting;
            string raw = $"pmc1,pmc{n}=0x{config & 0xff:x}{(config > 0xff ? $",umask{n}=0x{config >> 8:x}" : "")}"
                + $"{(cmask > 0 ? $",cmask{n}=0x{cmask}" : "")}{(invert ? $",inv{n}" : "")}{(kernel ? $",os{n}" : "")}";
            Assert.Equal(raw, Assert.Single(encoder.AssignCounters(encoder.AssignCounters(raw)[0].Mnemonics)).Raw);
        });
    }

    private static Gen<Word?> Optional(Gen<Word> words) => Gen.Select(Gen.Bool, words, (present, word) => present ? word : (Word?)null);

    /// <summary>Every piece in its place, written without the printer under test.</summary>
    private static string Shape(EntrySyntax entry) =>
        $"{entry.IsGroup}|{entry.Name}|{entry.Modifiers}|" + string.Join('|', entry.Events.Select(e =>
        $"({e.Head})({e.Value})({Shape(e.Suffixes)})({e.Length})({Shape(e.Terms)})({e.Modifiers})({Shape(e.Flags)})"));

    private static string Shape(IEnumerable<Term> terms) =>
        terms is null ? "none" : string.Concat(terms.Select(t => $"<{t.Key}|{t.Value}|{t.IsQuoted}>"));
}
