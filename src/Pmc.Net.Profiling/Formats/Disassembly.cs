using Iced.Intel;
using PmcNet.Profiling.Symbols;
using static System.FormattableString;

namespace PmcNet.Profiling.Formats;

internal static class Disassembly
{
    public static void Write(Profile profile, TextWriter writer, string method)
    {
        ArgumentNullException.ThrowIfNull(writer);
        MethodCost[] found = MethodLookup.Find(profile, method);
        CodeData[] versions = [.. profile.Data.Code.Where(code => found.Any(each => each.Frame == code.Frame))
            .OrderByDescending(code => code.Costs.Sum())];
        MethodLookup.WriteHeading(profile, writer, found);
        if (versions.Length == 0)
            writer.WriteLine("Its code was not kept: it is not among the costliest methods, or it could not be read.");

        Dictionary<SourceData, SourceText> texts = SourceListing.WriteLines(profile, writer, found);
        foreach (CodeData code in versions)
        {
            SourceText? source = profile.Data.Frames[code.Frame].Source is { } place ? texts[place] : null;
            WriteCode(profile, writer, code, source, found.Sum(each => each.Self));
        }
    }

    private static void WriteCode(Profile profile, TextWriter writer, CodeData code, SourceText? source, long whole)
    {
        writer.WriteLine();
        writer.WriteLine(TextReport.Printable(Invariant($"{code.Version} at 0x{code.Address:x}, {code.Bytes.Length:N0} bytes")));
        int next = 0, nextLine = 0;
        foreach (var (offset, length, text) in profile.Data.Architecture == "x64" ? DecodeX64(code) : Words(code))
        {
            for (; source is not null && nextLine < code.Lines?.Length && code.Lines[nextLine].Offset <= offset; nextLine++)
            {
                int line = code.Lines[nextLine].Line;
                string heading = line == 0 ? "no line" : Invariant($"line {line}: {SourceListing.Printable(source[line].Trim())}");
                writer.WriteLine($"{"",26}; {heading}".TrimEnd());
            }

            long cost = 0;
            for (; next < code.Offsets.Length && code.Offsets[next] < offset + length; next++)
                cost += code.Costs[next];
            (string share, string amount) = cost == 0 ? ("", "") : (TextReport.Percent(cost, whole), TextReport.Amount(cost, profile.Unit));
            writer.WriteLine(Invariant($"{share,8} {amount,15}  {offset,5:x}:  {text}"));
        }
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
