// Shows what each endpoint costs, through OpenTelemetry's console exporter and to dotnet-counters.
//   dotnet run --project samples/WebService                   serves on 127.0.0.1:5080, or on --port N
//   dotnet run --project samples/WebService -- --demo 3       calls itself for three seconds, and ends
//   dotnet-counters monitor -n WebService --counters Pmc.Net
using System.Net;
using System.Security.Cryptography;
using OpenTelemetry.Metrics;
using PmcNet;

WebApplicationBuilder builder = WebApplication.CreateSlimBuilder(args);
int demoSeconds = builder.Configuration.GetValue("demo", 0);
builder.WebHost.ConfigureKestrel(kestrel =>
    kestrel.Listen(IPAddress.Loopback, builder.Configuration.GetValue("port", demoSeconds > 0 ? 0 : 5080)));
builder.Logging.AddFilter("Microsoft.AspNetCore", LogLevel.Warning);

builder.Services.AddPmc(options =>
{
    options.Events = "task-clock,allocated_bytes,instructions";
    options.Scope = CountScope.AsyncFlow;
});
builder.Services.AddOpenTelemetry().WithMetrics(metrics => metrics
    .AddMeter("Pmc.Net")
    .AddConsoleExporter((_, reader) => reader.PeriodicExportingMetricReaderOptions.ExportIntervalMilliseconds = 10_000));

await using WebApplication app = builder.Build();
IPmc pmc = app.Services.GetRequiredService<IPmc>();
app.Use(async (context, next) =>
{
    // The route and not the path, so that clients cannot make up names.
    using (pmc.Measure((context.GetEndpoint() as RouteEndpoint)?.RoutePattern.RawText ?? "(no route)"))
        await next(context);
});

app.MapGet("/hello", () => "Hello\n");
app.MapGet("/hash/{kilobytes:int:range(1,10000)}", (int kilobytes) => Convert.ToHexString(SHA256.HashData(new byte[kilobytes * 1000])));
app.MapGet("/wait", async () =>
{
    await Task.Delay(50);
    return await Task.Run(() => "Slow, but cheap\n");
});
app.MapGet("/costs", () => string.Join('\n', pmc.Summarize()));

await app.StartAsync();
if (demoSeconds == 0)
{
    await app.WaitForShutdownAsync();
    return;
}

using var client = new HttpClient(new SocketsHttpHandler { UseProxy = false }) { BaseAddress = new Uri(app.Urls.Single()) };
for (var clock = System.Diagnostics.Stopwatch.StartNew(); clock.Elapsed.TotalSeconds < demoSeconds;)
    await Task.WhenAll(client.GetStringAsync("/hello"), client.GetStringAsync("/hash/2000"), client.GetStringAsync("/wait"));
app.Services.GetRequiredService<MeterProvider>().Shutdown();
Console.WriteLine(await client.GetStringAsync("/costs"));
await app.StopAsync();
