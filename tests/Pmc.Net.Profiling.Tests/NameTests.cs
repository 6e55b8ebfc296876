using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using CsCheck;
using PmcNet.Profiling.Symbols;

namespace PmcNet.Profiling.Tests;

public class NameTests
{
    [Theory]
    [InlineData("Program.<>c__DisplayClass0_0.<<Main>$>g__RunFor|3(int)", "Program.Main.RunFor(int)")]
    [InlineData("A.<Sort>g__Swap|4_0(int, ref A.<>c__DisplayClass4_0)", "A.Sort.Swap(int)")]
    [InlineData("A.<>c.<Sort>b__12_0(int)", "A.Sort.lambda(int)")]
    [InlineData("A<T>.<>c__3<int>.<Sort>b__3_1(int)", "A<T>.Sort.lambda#2(int)")]
    [InlineData("A.<>c.<.cctor>b__9_0()", "A.static A.lambda()")]
    [InlineData("A.<>c__DisplayClass4_0.<>c__DisplayClass4_0()", "A.closure.new()")]
    [InlineData("A.<Items>d__7.MoveNext()", "A.Items(...)")]
    [InlineData("A.<>c.<<Load>b__2_0>d.MoveNext()", "A.Load.lambda(...)")]
    [InlineData("IL_STUB_PInvoke(pMT: 0x7f3a12345678, int)", "IL_STUB_PInvoke(?, int)")]
    [InlineData("List<T>.Add(T)", "List<T>.Add(T)")]
    public void Generated_names_become_the_written_ones(string generated, string written)
    {
        Assert.Equal(written, WrittenNames.Of(generated));
        Assert.Equal(written, WrittenNames.Of(written));
    }

    [Fact]
    public void Any_text_has_a_written_name_that_is_no_longer_by_much()
    {
        Gen<string> piece =
            Gen.OneOfConst("<", ">", ".", "A", "<>c", "b__1_0", "g__F|2", "d__3", "$", "(", ")", ".MoveNext()", "MT: 0x1", "-");
        piece.Array[0, 14].Select(string.Concat).Seeded().Sample(text => WrittenNames.Of(text).Length <= 3 * text.Length, iter: 20_000);
    }

    [Fact]
    public async Task The_compilers_real_names_are_rewritten_and_none_holds_an_address()
    {
        Work.RequireInstrumentation();
        await Generated(1);
        using ProfileSession session = Profiler.StartExact();
        Task<int> done = Generated(2);
        Profile profile = session.Stop();
        await done;

        string[] names = [.. profile.Methods.Select(method => method.Name)];
        string[] own = [.. names.Select(name => name.Split("NameTests.", 2)).Where(parts => parts.Length > 1).Select(parts => parts[1])];
        Assert.All(
            ["Generated(...)", "Generated.Twice(int)", "Generated.lambda#2(int)", "Numbers(...)"], name => Assert.Contains(name, own));
        Assert.DoesNotContain(names, name => name.Contains("__") && name.Contains(nameof(NameTests)));
        Assert.Contains(names, name => name.Contains("IL_STUB_PInvoke(?"));
        Assert.DoesNotContain(names, name => name.Contains("0x") || name.Contains("MT:"));
    }

    private static IEnumerable<int> Numbers()
    {
        yield return 1;
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static async Task<int> Generated(int factor)
    {
        [MethodImpl(MethodImplOptions.NoInlining)]
        int Twice(int number) => 2 * factor * number;

        await Task.CompletedTask;
        return Numbers().Sum([MethodImpl(MethodImplOptions.NoInlining)] (number) => Twice(number)) + abs(new Number(-1), "");
    }

    // The string needs marshalling, so the call needs a stub, whose signature has the struct by its address.
    [DllImport("libc", CharSet = CharSet.Unicode)]
    private static extern int abs(Number number, string unused);

    private readonly record struct Number(int Value);
}
