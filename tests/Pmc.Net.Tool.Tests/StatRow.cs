using System.Globalization;
using System.Text.Json;

namespace PmcNet.Tool.Tests;

/// <summary>A line of CSV or JSON from perf stat or pmc stat, under JSON's keys. One strict parser reads both tools.</summary>
internal sealed class StatRow(List<KeyValuePair<string, string>> fields)
{
    private static readonly string[] Numbers = ["aggregate-number", "variance", "event-runtime", "pcnt-running"];

    public string Event => this["event"];

    public double Value => Number("counter-value");

    /// <summary>What must be the same in both tools: the keys, and the values that are no measurement.</summary>
    public string Shape => string.Join(' ', fields.Select(pair => pair.Key switch
    {
        "event" or "unit" or "cpu" or "core" or "socket" or "die" or "node" or "cgroup" => $"{pair.Key}={pair.Value}",
        "interval" when pair.Value == "summary" => "summary",
        _ => pair.Key,
    }));

    public string this[string key] => fields.Single(field => field.Key == key).Value;

    /// <summary>Reads what a tool printed for these flags.</summary>
    public static List<StatRow> Parse(string flags, string output)
    {
        string[] words = flags.Split(' ');
        List<StatRow> rows = [.. Lines(output).Where(line => line[0] != '#' && !line.StartsWith("Events ", StringComparison.Ordinal))
            .Select(line => new StatRow(words.Contains("-j") ? FromJson(line) : FromCsv(words, line)))];
        Assert.NotEmpty(rows);
        rows.ForEach(row => row.Check());
        return rows;
    }

    /// <summary>Runs <c>pmc stat -x,</c> with the rest of a command line.</summary>
    public static List<StatRow> Count(string rest) => Parse(rest, Succeed($"pmc stat -x, {rest}").Error);

    public double Number(string key) => double.Parse(this[key].TrimEnd('%'), CultureInfo.InvariantCulture);

    private static List<KeyValuePair<string, string>> FromJson(string line)
    {
        using var json = JsonDocument.Parse(line);
        Assert.All(json.RootElement.EnumerateObject(), member => Assert.Equal(
            Numbers.Contains(member.Name) || member.Name is "interval" or "metric-value", member.Value.ValueKind == JsonValueKind.Number));
        return [.. json.RootElement.EnumerateObject().Select(member => KeyValuePair.Create(member.Name, member.Value.ToString()))];
    }

    private static List<KeyValuePair<string, string>> FromCsv(string[] flags, string line)
    {
        List<string> keys = line[0] == ' ' && (flags.Contains("-I") || flags.Contains("--summary")) ? ["interval"] : [];
        if (flags.Contains("-A"))
            keys.Add("cpu");
        if (Array.Find(flags, flag => flag.StartsWith("--per-", StringComparison.Ordinal))?["--per-".Length..].Split('=')[0] is { } place)
            keys.AddRange(place == "thread" ? [place] : [place, "aggregate-number"]);
        keys.AddRange(["counter-value", "unit", "event"]);
        if (flags.Contains("-G") || flags.Contains("--for-each-cgroup"))
            keys.Add("cgroup");
        if (flags.Contains("-r"))
            keys.Add("variance");
        keys.AddRange(["event-runtime", "pcnt-running", "metric-value", "metric-unit"]);

        string[] values = line.Split(',');
        Assert.True(values.Length == keys.Count, $"Expected {string.Join(',', keys)}, but found: {line}");
        return [.. keys.Zip(values, (key, value) => KeyValuePair.Create(key, value.Trim()))];
    }

    private void Check()
    {
        Assert.Matches(@"^(\d+(\.\d+)?|<not (counted|supported)>)$", this["counter-value"]);
        Assert.All(fields.Where(field => Numbers.Contains(field.Key)), field => Assert.True(Number(field.Key) >= 0));
        Assert.InRange(Number("pcnt-running"), 0, 100);
    }
}
