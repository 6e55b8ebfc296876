using PmcNet.Testing.Baselines;

namespace PmcNet.Testing.Tests;

public sealed class AcceptingTests : IDisposable
{
    private static readonly string Received = Sample("version-2.baselines.received"), Stored = Sample("version-2.baselines");

    private readonly Checkout _checkout = new("void Parses() { } void ValidatesOrders() { }");

    public void Dispose() => _checkout.Dispose();

    [Fact]
    public void A_received_file_is_merged_and_deleted_and_other_entries_stay()
    {
        File.WriteAllText(_checkout.Stored, Stored);
        string file = _checkout.Write("downloads/a/Tests.baselines.received", Received);

        Assert.Equal(
            [Path.Combine("tests", "Tests.baselines") + ": Validates: new, 1,500"], BaselineFiles.Accept(_checkout.Root, [_checkout.Root]));
        Assert.StartsWith(Stored, File.ReadAllText(_checkout.Stored));
        Assert.DoesNotContain("  file ", File.ReadAllText(_checkout.Stored));
        Assert.False(File.Exists(file));
    }

    [Theory]
    [InlineData("tests/Tests.baselines", "../Tests.baselines", 9, "is not beside a source file")]
    [InlineData("tests/Tests.baselines", "/etc/Tests.baselines", 9, "is not beside a source file")]
    [InlineData("tests/Tests.baselines", "tests/Tests.cs", 9, "is not beside a source file")]
    [InlineData("tests/Tests.baselines", "tests/Gone.baselines", 9, "is not beside a source file")]
    [InlineData("  file tests/Tests.baselines\n", "", 1, "not a received file")]
    [InlineData("bytes 64", "bytes many", 7, "not a number")]
    public void One_bad_file_stops_all_and_nothing_is_changed(string good, string bad, int line, string problem)
    {
        string first = _checkout.Write("a/Tests.baselines.received", Received);
        string second = _checkout.Write("b/Tests.baselines.received", Received.Replace(good, bad));

        string message = Assert.Throws<BaselineException>(() => BaselineFiles.Accept(_checkout.Root, [first, second])).Message;
        Assert.StartsWith($"{second}:{line}: ", message);
        Assert.Contains(problem, message);
        Assert.True(File.Exists(first) && !File.Exists(_checkout.Stored));
    }

    [Fact]
    public void Runners_that_disagree_are_not_merged()
    {
        _checkout.Write("a/Tests.baselines.received", Received);
        _checkout.Write("b/Tests.baselines.received", Received.Replace("instructions 1500", "instructions 1900"));
        Assert.Contains("disagree", Assert.Throws<BaselineException>(() => BaselineFiles.Accept(_checkout.Root, [_checkout.Root])).Message);
    }

    [Fact]
    public void Pruning_drops_only_the_entries_whose_tests_are_gone()
    {
        File.WriteAllText(_checkout.Stored, Stored);
        string orphan = _checkout.Write("tests/Deleted.baselines", Stored);
        Assert.Equal(2, BaselineFiles.Prune(_checkout.Root).Count);
        Assert.Equal((false, Stored), (File.Exists(orphan), File.ReadAllText(_checkout.Stored)));

        // Version 1 cannot tell a computed name from that of a test that is gone.
        File.WriteAllText(_checkout.Source, "void Other() => Match(name: Computed());");
        Assert.EndsWith("Validates: dropped", Assert.Single(BaselineFiles.Prune(_checkout.Root)));
        Assert.Equal("Parses", BaselineFile.Read(_checkout.Stored).Baselines.Single().Name);
    }

    private static string Sample(string name) => File.ReadAllText(Repository.PathOf("tests/Pmc.Net.Testing.Tests/Formats/" + name));
}
