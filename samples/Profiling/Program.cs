using System.Diagnostics;
using System.Text.Json;
using System.Text.RegularExpressions;
using PmcNet.Profiling;

// Profiles a JSON or a Regex workload. Usage: Profiling [json|regex] [FLAME_GRAPH.html [SAVED_PROFILE]]
Order[] orders = [.. Enumerable.Range(0, 200).Select(i => new Order(i, $"customer{i}@example.org", i * 1.25, [i, i + 1, i + 2]))];
string text = JsonSerializer.Serialize(orders);
var address = new Regex(@"(\w+)@(\w+)\.(org|com)");
Func<int> work = args is ["regex", ..]
    ? () => address.Count(text)
    : () => JsonSerializer.Deserialize<Order[]>(JsonSerializer.SerializeToUtf8Bytes(orders))!.Length;

// Once beforehand, so that the profile shows the code and not its compilation.
RunFor(TimeSpan.FromSeconds(2));

using var session = Profiler.Start();
RunFor(TimeSpan.FromSeconds(2));
Profile profile = session.Stop();

Console.WriteLine(profile);
if (args.Length > 1)
{
    using var page = File.CreateText(args[1]);
    profile.WriteFlameGraph(page);
}

if (args.Length > 2)
    profile.Save(args[2]);

void RunFor(TimeSpan time)
{
    for (var clock = Stopwatch.StartNew(); clock.Elapsed < time;)
        work();
}

internal sealed record Order(int Id, string Customer, double Total, int[] Items);
