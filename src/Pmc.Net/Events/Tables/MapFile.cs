using System.Text.RegularExpressions;
using PmcNet.Machines;

namespace PmcNet.Events;

/// <summary>A file that a map file chose for a CPU.</summary>
/// <param name="Path">The file.</param>
/// <param name="CorePmu">The core PMU that it is for, on a hybrid CPU.</param>
internal sealed record TableSource(string Path, string? CorePmu)
{
    public bool IsMetrics => Mentions("metric");

    public bool IsUncore => Mentions("uncore");

    private bool Mentions(string word) => System.IO.Path.GetFileName(Path).Contains(word, StringComparison.OrdinalIgnoreCase);
}

/// <summary><c>mapfile.csv</c>, which maps CPUs to tables. Intel's version lists files, and Linux's lists folders.</summary>
internal sealed class MapFile
{
    private const int MostMebibytes = 4;
    private const ulong MidrVariantAndRevision = 0xf0_000f;

    private readonly List<string[]> _rows = [];

    private MapFile(string path)
    {
        Path = path;
        foreach (string line in TableFile.ReadText(path, MostMebibytes).Split(['\n', '\r'], StringSplitOptions.TrimEntries))
        {
            string[] cells = Array.ConvertAll(line.Split([',', ';', '\t']), cell => cell.Trim().Trim('"').Trim());
            if (cells[0].StartsWith('#') || Array.TrueForAll(cells, cell => cell.Length == 0))
                continue;
            _rows.Add(cells.Length >= 4
                ? cells
                : throw TableFile.Damaged(path, $"the line '{line[..Math.Min(line.Length, 80)]}' has fewer than four columns."));
        }
    }

    public string Path { get; }

    public string Folder => System.IO.Path.GetDirectoryName(Path)!;

    /// <summary>Finds the map file in a checkout of intel/perfmon, or at any level of Linux's <c>tools/perf/pmu-events/arch</c>.</summary>
    public static MapFile Open(string directory, bool isArm)
    {
        if (!Directory.Exists(directory))
            throw new PmcException($"The events directory '{directory}' does not exist.");

        string arch = isArm ? "arm64" : "x86";
        string[] places = ["", arch, $"arch/{arch}", $"pmu-events/arch/{arch}", $"tools/perf/pmu-events/arch/{arch}"];
        return new MapFile(
            Array.Find(Array.ConvertAll(places, place => System.IO.Path.GetFullPath(System.IO.Path.Join(directory, place, "mapfile.csv"))),
                File.Exists)
            ?? throw new PmcException($"The events directory '{directory}' has no mapfile.csv. "
                + "Point to a copy of intel/perfmon, or of Linux's tools/perf/pmu-events."));
    }

    /// <summary>The files for a CPU, whether or not they exist.</summary>
    public List<TableSource> Select(string cpuId)
    {
        var sources = new List<TableSource>();
        var metricRoles = new List<TableSource>();
        foreach (string[] row in _rows)
        {
            if (!RowMatches(row[0], cpuId))
                continue;

            string path = System.IO.Path.Join(Folder, row[2].TrimStart('/'));
            if (!path.EndsWith(".json", StringComparison.OrdinalIgnoreCase))
            {
                return Directory.Exists(path)
                    ? [.. JsonFiles(path).Select(file => new TableSource(file, null))]
                    : [new TableSource(path, null)];
            }

            var source = new TableSource(path, row.Length > 6 ? PmuOfRole(row[6]) : null);
            if (row[3] is "core" or "hybridcore" or "uncore" or "uncore experimental")
                sources.Add(source);
            else if (row[3] == "metrics")
                metricRoles.Add(source);
        }

        // Intel lists only the metric file in its own format. The one in perf's format lies in perf/ beside it.
        foreach (TableSource listed in metricRoles)
        {
            string twin = System.IO.Path.Join(System.IO.Path.GetDirectoryName(listed.Path), "perf",
                System.IO.Path.GetFileNameWithoutExtension(listed.Path) + "_perf.json");
            if (File.Exists(twin))
                sources.Add(listed with { Path = twin });
        }

        return sources;
    }

    /// <summary>The tables in a folder. <c>metricgroups.json</c> only describes groups.</summary>
    public static IEnumerable<string> JsonFiles(string folder) =>
        Sysfs.ListOrThrow(folder)
            .Where(name => name.EndsWith(".json", StringComparison.Ordinal) && name != "metricgroups.json" && name[0] != '.')
            .Select(name => System.IO.Path.Join(folder, name));

    private static string? PmuOfRole(string role) => role switch
    {
        "Core" => "cpu_core",
        "Atom" => "cpu_atom",
        "LowPower_Atom" => "cpu_lowpower",
        _ => null,
    };

    /// <summary>Whether a row's pattern matches a CPU. It is a MIDR, or a regular expression that may omit the stepping.</summary>
    public static bool Matches(string pattern, string cpuId)
    {
        if (Numbers.HasHexPrefix(cpuId))
        {
            return Numbers.TryParseHex(cpuId, out ulong midr) && Numbers.TryParseHex(pattern, out ulong listed)
                && ((midr ^ listed) & ~MidrVariantAndRevision) == 0;
        }

        // Most rows are ruled out by their literal prefix, which avoids building a regular expression for each.
        int plain = 0;
        while (plain < pattern.Length && IsPlain(pattern[plain]))
            plain++;

        string withoutStepping = cpuId.Split('-') is [_, _, _, var stepping] ? cpuId[..^(stepping.Length + 1)] : cpuId;
        if (plain < pattern.Length && pattern[plain] is '(' or '['
            && !cpuId.StartsWith(pattern[..plain], StringComparison.OrdinalIgnoreCase))
        {
            return false;
        }

        if (Array.TrueForAll(pattern.ToCharArray(), c => IsPlain(c) || c is '[' or ']'))
            return Glob.Matches(pattern, cpuId) || Glob.Matches(pattern, withoutStepping);

        string expression = pattern.Replace("[:xdigit:]", "0-9A-F", StringComparison.Ordinal)
            .Replace("[:digit:]", "0-9", StringComparison.Ordinal);
        var regex = new Regex($"^(?:{expression})$", RegexOptions.IgnoreCase | RegexOptions.CultureInvariant, TimeSpan.FromSeconds(1));
        return regex.IsMatch(cpuId) || regex.IsMatch(withoutStepping);

        static bool IsPlain(char c) => char.IsAsciiLetterOrDigit(c) || c == '-';
    }

    private bool RowMatches(string pattern, string cpuId)
    {
        try
        {
            return Matches(pattern, cpuId);
        }
        catch (Exception e) when (e is ArgumentException or RegexMatchTimeoutException)
        {
            throw TableFile.Damaged(Path, $"'{pattern}' is not a usable pattern for a CPU.", e);
        }
    }
}
