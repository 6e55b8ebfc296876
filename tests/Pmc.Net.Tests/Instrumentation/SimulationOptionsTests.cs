using CsCheck;

namespace PmcNet.Tests.Instrumentation;

public class SimulationOptionsTests
{
    [Fact]
    public void Settings_read_back_as_they_are_written()
    {
        static Gen<CacheGeometry> Caches(int mostSets) =>
            Gen.Select(Gen.Int[0, mostSets], Gen.Int[1, 32], (sets, ways) => new CacheGeometry(64 * ways << sets, ways));
        Gen.Select(Caches(7), Caches(7), Caches(12), Caches(15), Gen.Bool).Seeded().Sample((data, code, second, last, isCold) =>
        {
            var options = new SimulationOptions { L1Data = data, L1Instruction = code, L2 = second, LastLevel = last, ColdStart = isCold };
            Assert.Equal(options, SimulationOptions.Parse(options.ToString()));
        });
        Assert.Equal("l1d=48K/12,cold", SimulationOptions.Parse(" Cold, L1D = 48k/12, l2=1M/16,").ToString());
    }

    [Fact]
    public void Any_text_is_read_or_refused_with_a_format_error() =>
        Gen.OneOfConst("l1d", "l2", "llc", "=", "=", ",", "/", "K", "M", "cold", "0", "1", "16", "2147483647", "-", " ", "\0")
            .Array[0, 9].Seeded()
            .Sample(
                parts => Record.Exception(() => SimulationOptions.Parse(string.Concat(parts))) is null or FormatException, iter: 20_000);

    [Theory]
    [InlineData("l1d=48K/8", "power of two. Take 32K or 64K.")]
    [InlineData("l1d=0/8", "Take 512 or 1K.")]
    [InlineData("l2=1M/0", "from 1 to 32 ways, not 0")]
    [InlineData("llc=128M/16", "at most 64M")]
    [InlineData("l1i=32K", "is not a size and a number of ways")]
    [InlineData("l3=8M/16", "is not a setting")]
    [InlineData("cold,warm", "repeats a setting")]
    public void A_bad_setting_is_named(string text, string cause) =>
        Assert.Contains(cause, Assert.Throws<FormatException>(() => SimulationOptions.Parse(text)).Message);

    [Fact]
    public void A_bad_geometry_is_refused()
    {
        Assert.Equal("bytes", Assert.Throws<ArgumentException>(() => new CacheGeometry(-64, 1)).ParamName);
        Assert.Throws<ArgumentOutOfRangeException>(() => new SimulationOptions { L1Data = new CacheGeometry(1 << 20, 8) });
        Assert.Throws<ArgumentNullException>(() => new SimulationOptions { L2 = null });
    }
}
