using System.Text.Json;
using PmcNet.Profiling;

// Draws three workers that parse, wait for a lock and sleep. Usage: Timeline [PAGE.html]
string orders = JsonSerializer.Serialize(Enumerable.Range(0, 20_000).Select(i => new[] { $"order {i}", $"customer {i}" }));
var store = new Lock();

using TimelineSession session = Timeline.Start();
Thread[] workers = [.. Enumerable.Range(1, 3).Select(number => new Thread(Serve) { Name = $"worker {number}" })];
Array.ForEach(workers, worker => worker.Start());
Array.ForEach(workers, worker => worker.Join());
Timeline timeline = session.Stop();

Console.WriteLine(timeline);
using StreamWriter page = File.CreateText(args is [string path] ? path : "timeline.html");
timeline.WriteHtml(page);

void Serve()
{
    for (int request = 0; request < 4; request++)
    {
        using (session.Region("parse"))
            JsonSerializer.Deserialize<string[][]>(orders);
        using (session.Region("save"))
        using (store.EnterScope())
            Thread.Sleep(12);
    }
}
