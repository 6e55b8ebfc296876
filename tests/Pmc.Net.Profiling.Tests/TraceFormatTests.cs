using CsCheck;
using PmcNet.Fuzz;
using PmcNet.Profiling.Tracing;

namespace PmcNet.Profiling.Tests;

public class TraceFormatTests
{
    private const string ByName = "prev_comm=worker prev_pid=42 prev_state=3 next_comm=io next_pid=43";

    [Theory]
    [InlineData("""  "%05d|%-4u|%#lx|%.3s|%c|%%", -REC->prev_pid, 7, 255UL, REC->prev_comm, 'a'  """, "-0042|7   |0xff|wor|a|%")]
    [InlineData("""  "%u %hhd %lld %o", -1, 0x1ff, (s8)200, 010 + 1  """, "4294967295 -1 -56 11")]
    [InlineData("""  "%d %d %d", 1 + 2 * 3 << 1, 10 - 4 - 3, 1 / 0 || !0 && 2 > 1  """, "14 3 1")]
    [InlineData("""  "%pS %p %*d", (void *)16, (struct page *)0, 3, (REC)->prev_comm[1]  """, "start+0x10 (nil) 111")]
    [InlineData("""  "%s", __print_symbolic(3, { NAMED, "a" }, { 3, "b" }, { -1, ((void *)0) })  """, "b")]
    [InlineData("""  "%s", __print_flags(13, ",", { 4, "x" })  """, "x,0x9")]
    [InlineData("""  "%s", __print_hex(REC->prev_comm, 4)  """, ByName)]
    [InlineData("""  "%d %d", 1  """, ByName)]
    [InlineData("""  "%d", REC->missing  """, ByName)]
    public void Fields_are_printed_as_the_kernel_does_or_else_by_name(string format, string expected) =>
        Assert.Equal(expected, Print(format));

    [Theory]
    [InlineData("(", "1", ")")]
    [InlineData("-", "1", "")]
    [InlineData("1+", "1", "")]
    [InlineData("1?1:", "1", "")]
    public void Nesting_past_the_limit_is_refused(string before, string middle, string after) => Assert.Equal(
        ByName, Print(
            "\"%d\", " + string.Concat(Enumerable.Repeat(before, 10_000)) + middle + string.Concat(Enumerable.Repeat(after, 10_000))));

    [Fact]
    public void Any_tokens_give_text() => Gen.OneOfConst(
        "(", ")", ",", "{", "}", "?", ":", "REC->prev_pid", "REC->prev_comm", "[", "]", "-", "<<", "%", "/", "0", "99", "\"x\"", "'", "u8",
        "__print_flags(", "__print_symbolic(", "__get_str(next_comm)", "0x8000000000000000").Array[1, 9].Seeded()
        .Sample(tokens => Assert.NotEmpty(Print($"\"<%*s>\", 4, {string.Join(' ', tokens)}")), iter: 3000, threads: 1);

    private static string Print(string format) =>
        TraceFormat.Parse("sched", $"{PerfExamples.SwitchFormat.Split("print fmt:")[0]}print fmt: {format}")
            .Print(PerfExamples.SwitchData, (address, _) => $"start+0x{address:x}");
}
