using Iced.Intel;
using static System.FormattableString;

namespace PmcNet.Profiling.Formats;

internal static class Disassembly
{
    private const int CandidatesShown = 8;

    public static void Write(Profile profile, TextWriter writer, string method)
    {
        ArgumentNullException.ThrowIfNull(writer);
        MethodCost found = Find(profile, method);
        CodeData[] versions = [.. profile.Data.Code.Where(code => profile.Data.Frames[code.Frame].Name == found.Name)
            .OrderByDescending(code => code.Costs.Sum())];
        writer.WriteLine(
            TextReport.Printable($"{found.Name}: {TextReport.Amount(found.Self, profile.Unit)} {profile.Event} in the method itself"));
        if (versions.Length == 0)
            writer.WriteLine("Its code was not kept: it is not among the costliest methods, or it could not be read.");

        foreach (CodeData code in versions)
        {
            writer.WriteLine();
            writer.WriteLine(TextReport.Printable(Invariant($"{code.Version} at 0x{code.Address:x}, {code.Bytes.Length:N0} bytes")));
            int next = 0;
            foreach (var (offset, length, text) in profile.Data.Architecture == "x64" ? DecodeX64(code) : Words(code))
            {
                long cost = 0;
                for (; next < code.Offsets.Length && code.Offsets[next] < offset + length; next++)
                    cost += code.Costs[next];
                (string share, string amount) = cost == 0
                    ? ("", "")
                    : (TextReport.Percent(cost, found.Self), TextReport.Amount(cost, profile.Unit));
                writer.WriteLine(Invariant($"{share,8} {amount,15}  {offset,5:x}:  {text}"));
            }
        }
    }

    private static MethodCost Find(Profile profile, string method)
    {
        ArgumentException.ThrowIfNullOrEmpty(method);
        MethodCost[] matches = [.. profile.Methods.Where(known => known.Name.Contains(method, StringComparison.OrdinalIgnoreCase))
            .DistinctBy(known => known.Name)];

        // "Parse" means the method of that name, rather than ParseAll or a method of Parser.
        MethodCost[] closest = [.. matches.Where(known => known.Name == method)];
        closest = closest.Length > 0
            ? closest
            : [.. matches.Where(known => ("." + known.Name).Contains($".{method}(", StringComparison.Ordinal))];
        string List(IEnumerable<MethodCost> methods) =>
            string.Concat(methods.Take(CandidatesShown).Select(known => "\n  " + TextReport.Printable(known.Name)));
        return (closest.Length > 0 ? closest : matches) switch
        {
            [MethodCost only] => only,
            [] => throw new ArgumentException($"The profile has no method '{method}'. The costliest are:{List(profile.Methods)}"),
            var several => throw new ArgumentException($"'{method}' matches several methods:{List(several)}"),
        };
    }

    private static IEnumerable<(int Offset, int Length, string Text)> DecodeX64(CodeData code)
    {
        var formatter = new IntelFormatter(new FormatterOptions
        {
            HexPrefix = "0x",
            UppercaseHex = false,
            SpaceAfterOperandSeparator = true,
            FirstOperandCharIndex = 8,
            ShowBranchSize = false,
            BranchLeadingZeros = false,
        });
        var decoder = Decoder.Create(64, code.Bytes, code.Address);
        var output = new StringOutput();
        for (int offset = 0; offset < code.Bytes.Length;)
        {
            Instruction instruction = decoder.Decode();

            // The target of a branch within the method is shown as an offset, like the lines of the listing.
            if (instruction.Op0Kind == OpKind.NearBranch64 && instruction.NearBranch64 - code.Address < (ulong)code.Bytes.Length)
                instruction.NearBranch64 -= code.Address;
            formatter.Format(instruction, output);
            yield return (offset, instruction.Length, output.ToStringAndReset());
            offset += Math.Max(instruction.Length, 1);
        }
    }

    /// <summary>Lists arm64 code as undecoded words, which an assembler or llvm-mc can turn into mnemonics.</summary>
    private static IEnumerable<(int Offset, int Length, string Text)> Words(CodeData code) =>
        Enumerable.Range(0, code.Bytes.Length / 4)
            .Select(i => (i * 4, 4, Invariant($".inst 0x{BitConverter.ToUInt32(code.Bytes, i * 4):x8}")));
}
