using System.Globalization;
using MessagePack;
using Microsoft.CodeAnalysis.CSharp;
using Microsoft.EntityFrameworkCore;
using Moq;
using Newtonsoft.Json;
using NSubstitute;
using ProtoBuf;
using Serilog;
using Serilog.Core;
using Serilog.Events;
using Serilog.Formatting.Json;
using TextJson = System.Text.Json.JsonSerializer;

namespace PmcNet.Stability;

/// <summary>Actions through other people's code.</summary>
internal static class Libraries
{
    private const string Source = "class Shop { int Total(int[] all) { int sum = 0; foreach (int p in all) sum += p; return sum; } }";

    private static readonly Order[] Orders =
        [.. Subjects.Words(20).Select((word, i) => new Order { Id = i + 1, Customer = word, Total = i * 1.25 })];

    public static Subject[] All =>
    [
        new("system-text-json", () => () => TextJson.Deserialize<Order[]>(TextJson.Serialize(Orders))),
        new("newtonsoft-write", () => () => JsonConvert.SerializeObject(Orders)),
        new("newtonsoft-read", () => () => JsonConvert.DeserializeObject<Order[]>(JsonConvert.SerializeObject(Orders[..3]))),
        new("messagepack", () => () => MessagePackSerializer.Deserialize<Order[]>(MessagePackSerializer.Serialize(Orders))),
        new("protobuf-net", () => () => Serializer.DeepClone(Orders)),
        new("serilog", Logging),
        new("ef-query", () => Querying(store => store.Orders.AsNoTracking().Where(order => order.Total > 5).ToList())),
        new("ef-count", () => Querying(store => store.Orders.Count(order => order.Customer.Length > 5))),
        new("roslyn", () => () => CSharpSyntaxTree.ParseText(Source).GetRoot()),
        new("nsubstitute", () => () => Substituting()), new("moq", () => () => Mocking()),
    ];

    private static Func<object?> Logging()
    {
        var text = new StringWriter(CultureInfo.InvariantCulture);
        Logger log = new LoggerConfiguration().WriteTo.Sink(new JsonSink(text)).CreateLogger();
        return () =>
        {
            log.Information("Order {@Order} is one of {Count}", Orders[3], Orders.Length);
            return text.GetStringBuilder().Clear();
        };
    }

    private static Func<object?> Querying(Func<Store, object> query)
    {
        var store = new Store();
        store.Database.OpenConnection();
        store.Database.EnsureCreated();
        store.Orders.AddRange(Orders);
        store.SaveChanges();
        return () => query(store);
    }

    private static int Substituting()
    {
        IPrices prices = Substitute.For<IPrices>();
        prices.PriceOf("tea").Returns(3);
        return prices.PriceOf("tea");
    }

    private static int Mocking()
    {
        var prices = new Mock<IPrices>();
        prices.Setup(each => each.PriceOf("tea")).Returns(3);
        return prices.Object.PriceOf("tea");
    }

    private sealed class Store : DbContext
    {
        public DbSet<Order> Orders => Set<Order>();

        protected override void OnConfiguring(DbContextOptionsBuilder optionsBuilder) => optionsBuilder.UseSqlite("Data Source=:memory:");
    }

    private sealed class JsonSink(TextWriter text) : ILogEventSink
    {
        private readonly JsonFormatter _formatter = new();

        public void Emit(LogEvent logEvent) => _formatter.Format(logEvent, text);
    }
}

public interface IPrices
{
    int PriceOf(string product);
}

[MessagePackObject(keyAsPropertyName: true), ProtoContract(ImplicitFields = ImplicitFields.AllPublic)]
public sealed class Order
{
    public int Id { get; set; }

    public string Customer { get; set; } = "";

    public double Total { get; set; }
}
