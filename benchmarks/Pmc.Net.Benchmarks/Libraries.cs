using System.Globalization;
using System.Text.RegularExpressions;
using MessagePack;
using Microsoft.CodeAnalysis.CSharp;
using Microsoft.Data.Sqlite;
using Microsoft.EntityFrameworkCore;
using Newtonsoft.Json;
using Serilog;
using Serilog.Core;
using Serilog.Events;
using Serilog.Formatting.Json;
using TextJson = System.Text.Json.JsonSerializer;

namespace PmcNet.Benchmarks;

/// <summary>About a millisecond of work in each of several libraries.</summary>
internal static class Libraries
{
    private static readonly Purchase[] Purchases = [.. Enumerable.Range(1, 500).Select(i => new Purchase
    {
        Id = i,
        Customer = string.Create(CultureInfo.InvariantCulture, $"customer{i * 7919 % 1000}@shop{i % 7}.example"),
        Total = i * 1.25,
    })];

    /// <summary>Each sets its library up, and returns the work.</summary>
    public static (string Name, Func<Func<object?>> Create)[] All { get; } =
    [
        ("System.Text.Json", () => () => TextJson.Deserialize<Purchase[]>(TextJson.Serialize(Purchases))),
        ("Newtonsoft.Json", () => () => JsonConvert.DeserializeObject<Purchase[]>(JsonConvert.SerializeObject(Purchases))),
        ("MessagePack", () =>
            () => Times(10, () => MessagePackSerializer.Deserialize<Purchase[]>(MessagePackSerializer.Serialize(Purchases)))),
        ("SQLite", Sqlite), ("Roslyn", Roslyn), ("Regex", Matching), ("EF Core", EntityFramework), ("Serilog", Logging),
    ];

    private static object? Times(int times, Func<object?> work)
    {
        while (--times > 0)
            work();
        return work();
    }

    private static Store OpenStore()
    {
        var store = new Store();
        store.Database.OpenConnection();
        store.Database.EnsureCreated();
        store.Purchases.AddRange(Purchases);
        store.SaveChanges();
        return store;
    }

    private static Func<object?> Sqlite()
    {
        var connection = new SqliteConnection("Data Source=:memory:");
        connection.Open();
        using SqliteCommand fill = connection.CreateCommand();
        fill.CommandText = """
            create table sales as with recursive n(i) as (select 1 union all select i + 1 from n where i < 2000)
            select i as id, 'customer' || (i * 7919 % 100) as customer, i * 1.25 as total from n
            """;
        fill.ExecuteNonQuery();
        return () =>
        {
            using SqliteCommand query = connection.CreateCommand();
            query.CommandText = "select customer, sum(total) as spent from sales where id % 3 > 0 group by customer order by spent desc";
            return query.ExecuteScalar();
        };
    }

    private static Func<object?> EntityFramework()
    {
        Store store = OpenStore();
        return () =>
            Times(10, () => store.Purchases.AsNoTracking().Where(each => each.Total > 600).OrderBy(each => each.Customer).ToList());
    }

    private static Func<object?> Roslyn()
    {
        string source = string.Concat(Enumerable.Range(0, 60).Select(i => string.Create(
            CultureInfo.InvariantCulture,
            $$"""class Shop{{i}} { int Total(List<int> all) { int n = {{i}}; foreach (int p in all) n += p > 3 ? p : F("x"); return n; } }"""
        )));
        return () => CSharpSyntaxTree.ParseText(source).GetRoot().DescendantTokens().Count();
    }

    private static Func<object?> Matching()
    {
        string text = string.Join(" wrote to ", Purchases.Select(each => each.Customer));
        var address = new Regex(@"\b(\w+)@(\w+)\.(?:com|example)\b", RegexOptions.Compiled);
        return () => Times(5, () => address.Matches(text).Sum(match => match.Length));
    }

    private static Func<object?> Logging()
    {
        var text = new StringWriter(CultureInfo.InvariantCulture);
        Logger log = new LoggerConfiguration().WriteTo.Sink(new JsonSink(text)).CreateLogger();
        return () =>
        {
            foreach (Purchase purchase in Purchases)
                log.Information("Purchase {@Purchase} is one of {Count}", purchase, Purchases.Length);
            return text.GetStringBuilder().Clear();
        };
    }

    private sealed class Store : DbContext
    {
        public DbSet<Purchase> Purchases => Set<Purchase>();

        protected override void OnConfiguring(DbContextOptionsBuilder optionsBuilder) => optionsBuilder.UseSqlite("Data Source=:memory:");
    }

    private sealed class JsonSink(TextWriter text) : ILogEventSink
    {
        private readonly JsonFormatter _formatter = new();

        public void Emit(LogEvent logEvent) => _formatter.Format(logEvent, text);
    }
}

/// <summary>What the libraries work on. MessagePack emits the code that writes it.</summary>
[MessagePackObject(keyAsPropertyName: true)]
public sealed class Purchase
{
    /// <summary>Its key.</summary>
    public int Id { get; set; }

    /// <summary>An address.</summary>
    public string Customer { get; set; } = "";

    /// <summary>An amount.</summary>
    public double Total { get; set; }
}
