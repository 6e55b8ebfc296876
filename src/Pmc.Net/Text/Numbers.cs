using System.Globalization;

namespace PmcNet;

/// <summary>The unsigned 64-bit numbers of event strings, sysfs and vendor tables.</summary>
internal static class Numbers
{
    public static bool HasHexPrefix(ReadOnlySpan<char> text) => text is ['0', 'x' or 'X', ..];

    /// <summary>Whether the text has the form of a number, even one that overflows.</summary>
    public static bool IsNumber(ReadOnlySpan<char> text) =>
        HasHexPrefix(text) ? IsHex(text[2..]) : !text.IsEmpty && !text.ContainsAnyExceptInRange('0', '9');

    public static bool IsHex(ReadOnlySpan<char> digits)
    {
        foreach (char digit in digits)
        {
            if (!char.IsAsciiHexDigit(digit))
                return false;
        }

        return !digits.IsEmpty;
    }

    /// <summary>Parses decimal, or hexadecimal after <c>0x</c>.</summary>
    public static bool TryParse(ReadOnlySpan<char> text, out ulong value) =>
        HasHexPrefix(text)
            ? TryParseHex(text, out value)
            : ulong.TryParse(text, NumberStyles.None, CultureInfo.InvariantCulture, out value);

    /// <summary>Parses hexadecimal, with or without <c>0x</c>.</summary>
    public static bool TryParseHex(ReadOnlySpan<char> text, out ulong value) =>
        ulong.TryParse(HasHexPrefix(text) ? text[2..] : text, NumberStyles.AllowHexSpecifier, CultureInfo.InvariantCulture, out value);

    public static string TooWide(string field, ulong value, ulong most) =>
        $"{Hex(value)} is too large for '{field}', which holds {Hex(most)} at most.";

    public static string Hex(ulong value) => "0x" + value.ToString("x", CultureInfo.InvariantCulture);

    /// <summary>Splits a table's <c>100%</c> or <c>6.1e-5MiB</c> into the factor and the unit.</summary>
    public static (double Scale, string Unit) SplitScaleUnit(string text)
    {
        int length = DecimalLength(text);
        return length == 0 ? (1, text) : (double.Parse(text.AsSpan(0, length), CultureInfo.InvariantCulture), text[length..].Trim());
    }

    /// <summary>The length of the decimal fraction, with any exponent, that the text starts with.</summary>
    public static int DecimalLength(ReadOnlySpan<char> text)
    {
        int whole = SkipDigits(text, 0);
        int end = whole < text.Length && text[whole] == '.' ? SkipDigits(text, whole + 1) : whole;
        if (whole == 0 && end <= 1)
            return 0;
        if (end == text.Length || text[end] is not ('e' or 'E'))
            return end;

        int exponent = end + 1 < text.Length && text[end + 1] is '-' or '+' ? end + 2 : end + 1;
        return SkipDigits(text, exponent) > exponent ? SkipDigits(text, exponent) : end;

        static int SkipDigits(ReadOnlySpan<char> text, int at)
        {
            while (at < text.Length && char.IsAsciiDigit(text[at]))
                at++;
            return at;
        }
    }
}
