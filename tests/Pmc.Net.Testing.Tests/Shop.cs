using System.Runtime.CompilerServices;
using Microsoft.EntityFrameworkCore;

namespace PmcNet.Testing.Tests;

/// <summary>A user's code, before and after a change for the worse. The tests find the changed lines by their comments.</summary>
internal sealed class Shop
{
    private readonly string[] _items = [.. Enumerable.Range(0, 60).Select(i => $"item {i * 7 % 41}")];

    public bool HasChanged { get; set; }

    public static string SourceFile => Here();

    [MethodImpl(MethodImplOptions.NoInlining)]
    public long Checkout() => Work.Loop(2000) + Validate(_items);

    [MethodImpl(MethodImplOptions.NoInlining)]
    public int Validate(string[] items)
    {
        if (!HasChanged)
            return items.Count(item => item.Length > 6);
        return items.Distinct().Order().Count(item => item.Length > 6); // the added sort
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    public int Restock(Store store)
    {
        int scarce = store.Products.AsNoTracking().Count(product => product.Stock < 5);
        if (HasChanged)
            scarce += store.Products.AsNoTracking().Where(product => product.Stock == 0).ToList().Count; // the added query
        return scarce;
    }

    private static string Here([CallerFilePath] string path = "") => path;
}

internal sealed class Store() : DbContext(new DbContextOptionsBuilder<Store>().UseSqlite("Data Source=:memory:").Options)
{
    public DbSet<Product> Products { get; set; }
}

internal sealed class Product
{
    public int Id { get; set; }

    public int Stock { get; set; }
}
