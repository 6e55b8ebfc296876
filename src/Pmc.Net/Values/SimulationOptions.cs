using System.Globalization;
using static System.FormattableString;

namespace PmcNet;

/// <summary>The machine that the simulated backend models. The defaults are the same on every host.</summary>
public sealed record SimulationOptions
{
    internal const int LargestL1 = 256 << 10, LargestL2 = 8 << 20, LargestLastLevel = 64 << 20;

    private const int LongestText = 200;
    private const string Syntax = "Write settings such as 'l1d=48K/12,l1i=32K/8,l2=2M/16,llc=32M/16,cold'.";

    private static readonly string? Variable = Environment.GetEnvironmentVariable("PMC_SIMULATION");
    private static SimulationOptions? s_default;

    /// <summary>The version of the model. Estimates from different versions cannot be compared.</summary>
    public static int ModelVersion => 1;

    /// <summary>The first-level data cache: by default 32 KiB in 8 ways, and at most 256 KiB.</summary>
    public CacheGeometry L1Data { get; init => field = AtMost(LargestL1, value); } = new(32 << 10, 8);

    /// <summary>The first-level instruction cache: by default 32 KiB in 8 ways, and at most 256 KiB.</summary>
    public CacheGeometry L1Instruction { get; init => field = AtMost(LargestL1, value); } = new(32 << 10, 8);

    /// <summary>The second-level cache: by default 1 MiB in 16 ways, and at most 8 MiB.</summary>
    public CacheGeometry L2 { get; init => field = AtMost(LargestL2, value); } = new(1 << 20, 16);

    /// <summary>The last-level cache: by default 16 MiB in 16 ways, and at most 64 MiB.</summary>
    public CacheGeometry LastLevel { get; init => field = AtMost(LargestLastLevel, value); } = new(16 << 20, 16);

    /// <summary>
    /// Whether a region starts with empty caches and untrained predictors. By default it finds them as the thread's earlier simulated
    /// regions left them. Code outside such regions does not warm them.
    /// </summary>
    public bool ColdStart { get; init; }

    /// <summary>What the environment variable says.</summary>
    /// <exception cref="PmcException">It is malformed.</exception>
    internal static SimulationOptions Default
    {
        get
        {
            try
            {
                return s_default ??= Parse(Variable ?? "");
            }
            catch (FormatException e)
            {
                throw new PmcException($"PMC_SIMULATION cannot be used. {e.Message}");
            }
        }
    }

    /// <summary>The geometry of all four caches in one word, which is never 0.</summary>
    internal ulong Shape => L1Data.Shape | L1Instruction.Shape << 16 | L2.Shape << 32 | LastLevel.Shape << 48;

    /// <summary>The model's version and the settings, as one word of a baseline's key.</summary>
    internal string Name => Invariant($"model{ModelVersion},{this}").TrimEnd(',');

    internal SimulationOptions Warm => ColdStart ? this with { ColdStart = false } : this;

    /// <summary>Reads settings such as <c>l1d=48K/12,l1i=32K/8,l2=2M/16,llc=32M/16,cold</c>. Any may be left out.</summary>
    /// <exception cref="FormatException">A setting is unknown or repeated, or no cache has its geometry.</exception>
    public static SimulationOptions Parse(string text)
    {
        ArgumentNullException.ThrowIfNull(text);
        if (text.Length > LongestText)
            throw new FormatException(Invariant($"The simulation's settings are longer than {LongestText} characters. {Syntax}"));

        var options = new SimulationOptions();
        HashSet<string> seen = [];
        foreach (string setting in text.Split(',', StringSplitOptions.RemoveEmptyEntries | StringSplitOptions.TrimEntries))
        {
            string[] sides = setting.ToUpperInvariant().Split('=', StringSplitOptions.TrimEntries);
            options = sides switch
            {
                _ when !seen.Add(sides[0] == "WARM" ? "COLD" : sides[0]) => throw new FormatException($"'{setting}' repeats a setting."),
                ["COLD" or "WARM"] => options with { ColdStart = sides[0] == "COLD" },
                ["L1D", var cache] => options with { L1Data = ParseCache(setting, cache, LargestL1) },
                ["L1I", var cache] => options with { L1Instruction = ParseCache(setting, cache, LargestL1) },
                ["L2", var cache] => options with { L2 = ParseCache(setting, cache, LargestL2) },
                ["LLC", var cache] => options with { LastLevel = ParseCache(setting, cache, LargestLastLevel) },
                _ => throw new FormatException($"'{setting}' is not a setting of the simulation. {Syntax}"),
            };
        }

        return options;
    }

    /// <summary>The settings that differ from the defaults, as <see cref="Parse"/> reads them.</summary>
    public override string ToString()
    {
        var usual = new SimulationOptions();
        string?[] settings =
        [
            L1Data == usual.L1Data ? null : $"l1d={L1Data}", L1Instruction == usual.L1Instruction ? null : $"l1i={L1Instruction}",
            L2 == usual.L2 ? null : $"l2={L2}", LastLevel == usual.LastLevel ? null : $"llc={LastLevel}", ColdStart ? "cold" : null,
        ];
        return string.Join(',', settings.OfType<string>());
    }

    /// <summary>Why a region with these options cannot begin inside one that simulates another shape, or the same; or null.</summary>
    internal string? ConflictWith(ulong shapeInUse) =>
        shapeInUse != Shape ? "Another open region simulates other caches on the same thread. Give both the same geometry, or stop it."
        : ColdStart ? "A cold start would empty the caches of another simulated region that is open on the same thread. Stop that first."
        : null;

    private static CacheGeometry ParseCache(string setting, string text, int largest)
    {
        if (text.Split('/') is not [[_, ..] size, var waysText]
            || !int.TryParse(size[^1] is 'K' or 'M' ? size[..^1] : size, NumberStyles.None, CultureInfo.InvariantCulture, out int count)
            || !int.TryParse(waysText, NumberStyles.None, CultureInfo.InvariantCulture, out int ways))
        {
            throw new FormatException($"'{setting}' is not a size and a number of ways. {Syntax}");
        }

        long bytes = (long)count << (size[^1] == 'K' ? 10 : size[^1] == 'M' ? 20 : 0);
        return (bytes > largest ? TooLarge(largest) : CacheGeometry.FlawOf(bytes, ways)) is { } flaw
            ? throw new FormatException($"'{setting}': {flaw}")
            : new CacheGeometry((int)bytes, ways);
    }

    private static string TooLarge(int largest) => $"This cache can have at most {CacheGeometry.SizeText(largest)} bytes.";

    private static CacheGeometry AtMost(int largest, CacheGeometry value)
    {
        ArgumentNullException.ThrowIfNull(value);
        return value.Bytes <= largest ? value : throw new ArgumentOutOfRangeException(nameof(value), value, TooLarge(largest));
    }
}
