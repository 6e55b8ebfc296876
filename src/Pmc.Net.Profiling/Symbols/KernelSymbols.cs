using System.Globalization;

namespace PmcNet.Profiling.Symbols;

/// <summary>The kernel's functions, from /proc/kallsyms, where it shows their addresses.</summary>
internal static class KernelSymbols
{
    private static readonly Symbol Unnamed = Symbol.Nameless("[kernel]", "kernel", FrameKind.Kernel);
    private static readonly Lazy<(ulong[] Starts, string[] Lines)> Table = new(Read);

    public static bool AreHidden => Table.IsValueCreated && Table.Value.Starts.Length == 0;

    public static Symbol Find(ulong address)
    {
        var (starts, lines) = Table.Value;
        int at = Array.BinarySearch(starts, address) is var found && found >= 0 ? found : ~found - 1;
        if (at < 0)
            return Unnamed;

        // The name, and after a tab any module in brackets.
        string[] parts = lines[at].Split('\t');
        return new Symbol(
            starts[at], 0, () => new FrameData(parts[0], parts.Length > 1 ? parts[1].Trim('[', ']') : "kernel", FrameKind.Kernel));
    }

    private static (ulong[], string[]) Read()
    {
        const int TypeAt = 17, NameAt = 19;
        List<ulong> starts = [];
        List<string> names = [];
        foreach (string line in ProcFiles.Lines("/proc/kallsyms"))
        {
            if (line.Length > NameAt && line[TypeAt] is 't' or 'T' or 'w' or 'W'
                && ulong.TryParse(line.AsSpan(0, TypeAt - 1), NumberStyles.HexNumber, CultureInfo.InvariantCulture, out ulong start)
                && start != 0)
            {
                starts.Add(start);
                names.Add(line[NameAt..]);
            }
        }

        (ulong[] Starts, string[] Names) table = ([.. starts], [.. names]);
        Array.Sort(table.Starts, table.Names);
        return table;
    }
}
