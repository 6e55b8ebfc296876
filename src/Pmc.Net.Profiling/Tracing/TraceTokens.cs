using System.Globalization;
using System.Text;

namespace PmcNet.Profiling.Tracing;

/// <summary>Splits C into names, numbers, strings and operators. Its methods throw <see cref="FormatException"/> for bad input.</summary>
internal sealed class TraceTokens
{
    private const int MaxTokens = 1 << 16;

    private readonly List<string> _tokens = [];
    private int _next;

    public TraceTokens(string source)
    {
        for (int at = 0, end; at < source.Length; at = end)
        {
            char first = source[at];
            end = at + 1;
            if (first is '"' or '\'')
            {
                while (end < source.Length && source[end] != first)
                    end += source[end] == '\\' ? 2 : 1;
                end = end < source.Length ? end + 1 : throw new FormatException();
            }
            else if (IsOfWord(first))
            {
                while (end < source.Length && IsOfWord(source[end]))
                    end++;
            }
            else if (end < source.Length && source.AsSpan(at, 2) is "->" or "<<" or ">>" or "<=" or ">=" or "==" or "!=" or "&&" or "||")
            {
                end++;
            }

            if (!char.IsWhiteSpace(first))
                _tokens.Add(_tokens.Count < MaxTokens ? source[at..end] : throw new FormatException());
        }
    }

    public static bool IsName(string token) => token is [var first, ..] && IsOfWord(first) && !char.IsAsciiDigit(first);

    public static long NumberOf(string token)
    {
        string digits = token.TrimEnd('u', 'U', 'l', 'L');
        return digits is ['\'', ..] && TextOf(digits) is [var letter] ? letter
            : digits is ['0', 'x' or 'X', .. var hex] && long.TryParse(hex, NumberStyles.AllowHexSpecifier, null, out long bits) ? bits
            : digits is ['0', _, ..] && digits.Length < 22 && digits.All(digit => digit is >= '0' and <= '7') ? Convert.ToInt64(digits, 8)
            : ulong.TryParse(digits, NumberStyles.None, CultureInfo.InvariantCulture, out ulong number) ? (long)number
            : throw new FormatException();
    }

    /// <summary>Empty past the end.</summary>
    public string Peek(int ahead = 0) => _next + ahead < _tokens.Count ? _tokens[_next + ahead] : "";

    public string Take() => _next < _tokens.Count ? _tokens[_next++] : throw new FormatException();

    /// <summary>Takes these tokens if they all come next.</summary>
    public bool Accept(params string[] tokens)
    {
        bool areNext = tokens.Select((token, ahead) => Peek(ahead) == token).All(matches => matches);
        _next += areNext ? tokens.Length : 0;
        return areNext;
    }

    public void Expect(string token)
    {
        if (!Accept(token))
            throw new FormatException();
    }

    /// <summary>Takes a string, and joins any that follow it.</summary>
    public string TakeText()
    {
        var text = new StringBuilder(Peek() is ['"', ..] ? "" : throw new FormatException());
        while (Peek() is ['"', ..])
            text.Append(TextOf(Take()));
        return text.ToString();
    }

    private static bool IsOfWord(char letter) => char.IsAsciiLetterOrDigit(letter) || letter == '_';

    private static string TextOf(string quoted)
    {
        var text = new StringBuilder();
        for (int i = 1; i < quoted.Length - 1; i++)
            text.Append(quoted[i] != '\\' ? quoted[i] : quoted[++i] switch { 'n' => '\n', 't' => '\t', '0' => '\0', var other => other });
        return text.ToString();
    }
}
