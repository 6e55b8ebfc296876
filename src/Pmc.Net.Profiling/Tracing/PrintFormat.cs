using System.Globalization;
using System.Text;
using static System.FormattableString;

namespace PmcNet.Profiling.Tracing;

/// <summary>A tracepoint's <c>print fmt</c>: a format for printf, and its arguments.</summary>
internal sealed class PrintFormat
{
    private const int MaxWidth = 256, MaxConversions = 256;

    private static readonly string[] Kinds = ["d", "i", "u", "x", "X", "o", "c", "s", "p", "px", "pK", "pS", "ps", "pF", "pf"];

    private readonly List<Conversion> _conversions = [];
    private string _end = "";

    /// <summary>Null if it is malformed or past a limit, or needs what only the kernel has.</summary>
    public static PrintFormat? TryCompile(string source, TraceFormat tracepoint)
    {
        try
        {
            var arguments = new Queue<TraceExpression>(new TraceExpressions(source, tracepoint).ParseAll(out string format));
            var compiled = new PrintFormat();
            compiled.Split(format, () => arguments.TryDequeue(out TraceExpression? next) ? next : throw new FormatException());
            return arguments.Count == 0 ? compiled : null;
        }
        catch (FormatException)
        {
            return null;
        }
    }

    public string Print(byte[] data, Func<ulong, bool, string> nameAddress)
    {
        var text = new StringBuilder();
        foreach (Conversion conversion in _conversions)
            text.Append(conversion.Before).Append(conversion.Print(data, nameAddress));
        return text.Append(_end).ToString();
    }

    private void Split(string format, Func<TraceExpression> next)
    {
        var before = new StringBuilder();
        int at = 0;
        string Run(string letters)
        {
            int start = at;
            while (at < format.Length && letters.Contains(format[at]))
                at++;
            return format[start..at];
        }

        TraceExpression? Amount() => Run("*").Length > 0 ? next()
            : int.TryParse(Run("0123456789"), CultureInfo.InvariantCulture, out int amount) ? _ => new TraceValue(amount)
            : null;

        while (at < format.Length)
        {
            char letter = format[at++];
            if (letter != '%' || format.AsSpan(at) is ['%', ..])
            {
                before.Append(letter);
                at += letter == '%' ? 1 : 0;
                continue;
            }

            var (flags, width, precision, length) = (Run("-+ #0"), Amount(), Run(".").Length > 0 ? Amount() : null, Run("hlLzZtjq"));
            string kind = at < format.Length ? format[at++].ToString() : "";
            kind += kind == "p" ? Run("abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789") : "";
            if (_conversions.Count == MaxConversions || !Kinds.Contains(kind))
                throw new FormatException();

            int bits = length switch { "hh" => 8, "h" => 16, "" => 32, _ => 64 };
            _conversions.Add(new Conversion(before.ToString(), flags, width, precision, bits, kind, next()));
            before.Clear();
        }

        _end = before.ToString().TrimEnd('\n');
    }

    private sealed record Conversion(
        string Before, string Flags, TraceExpression? Width, TraceExpression? Precision, int Bits, string Kind, TraceExpression Argument)
    {
        public string Print(byte[] data, Func<ulong, bool, string> nameAddress)
        {
            int? Amount(TraceExpression? amount) => amount is null ? null : (int)Math.Clamp(amount(data).Number, 0, MaxWidth);
            var (value, width, precision) = (Argument(data), Amount(Width) ?? 0, Amount(Precision));
            string text = Kind switch
            {
                "s" => (value.Text ?? Invariant($"{value.Number:x}")) is var whole && precision < whole.Length ? whole[..precision.Value]
                    : whole,
                "c" => ((char)(byte)value.Number).ToString(),
                "pS" or "pF" or "ps" or "pf" => nameAddress((ulong)value.Number, Kind is "pS" or "pF"),
                ['p', ..] => value.Number == 0 ? "(nil)" : Invariant($"0x{value.Number:x}"),
                _ => Digits(value.Number, precision, Flags.Contains('0') && !Flags.Contains('-') ? width : 0),
            };
            return Flags.Contains('-') ? text.PadRight(width) : text.PadLeft(width);
        }

        private string Digits(long number, int? precision, int zeroWidth)
        {
            bool isSigned = Kind is "d" or "i";
            long signed = number << (64 - Bits) >> (64 - Bits);
            ulong size = !isSigned ? (ulong)number << (64 - Bits) >> (64 - Bits) : signed < 0 ? 0 - (ulong)signed : (ulong)signed;
            string prefix = isSigned ? signed < 0 ? "-" : Flags.Contains('+') ? "+" : Flags.Contains(' ') ? " " : ""
                : !Flags.Contains('#') || size == 0 || Kind == "u" ? ""
                : Kind == "o" ? "0"
                : "0" + Kind;
            string digits = Kind == "o" ? Convert.ToString((long)size, 8)
                : size.ToString(Kind is "x" or "X" ? Kind : "d", CultureInfo.InvariantCulture);
            return prefix + digits.PadLeft(precision ?? Math.Max(zeroWidth - prefix.Length, 0), '0');
        }
    }
}
