using static System.FormattableString;

namespace PmcNet.Profiling.Tracing;

/// <summary>A number, or else text.</summary>
internal readonly record struct TraceValue(long Number, string? Text = null);

/// <summary>Works out an argument of a print format from a sample's raw data.</summary>
internal delegate TraceValue TraceExpression(byte[] data);

/// <summary>Compiles the C expressions of a print format. It throws <see cref="FormatException"/> for any that it cannot.</summary>
internal sealed class TraceExpressions(string source, TraceFormat tracepoint)
{
    public const int MaxDepth = 200;

    // From the loosest binding to the tightest.
    private static readonly string[][] Operators =
        [["||"], ["&&"], ["|"], ["^"], ["&"], ["==", "!="], ["<", ">", "<=", ">="], ["<<", ">>"], ["+", "-"], ["*", "/", "%"]];

    private readonly TraceTokens _tokens = new(source);
    private int _depth;

    public List<TraceExpression> ParseAll(out string format)
    {
        format = _tokens.TakeText();
        List<TraceExpression> arguments = [];
        while (_tokens.Accept(","))
            arguments.Add(Conditional());
        return _tokens.Peek().Length == 0 ? arguments : throw new FormatException();
    }

    private static long Apply(string operation, long a, long b) => operation switch
    {
        "|" => a | b,
        "^" => a ^ b,
        "&" => a & b,
        "<<" => a << (int)b,
        ">>" => a >>> (int)b,
        "+" => a + b,
        "-" => a - b,
        "*" => a * b,
        "/" => b == 0 ? 0 : b == -1 ? -a : a / b,
        "%" => b is 0 or -1 ? 0 : a % b,
        _ => Holds(operation, a, b) ? 1 : 0,
    };

    private static bool Holds(string operation, long a, long b) => operation switch
    {
        "||" => a != 0 || b != 0,
        "&&" => a != 0 && b != 0,
        "==" => a == b,
        "!=" => a != b,
        "<" => a < b,
        ">" => a > b,
        "<=" => a <= b,
        _ => a >= b,
    };

    private static long Cast(string type, long number) => type switch
    {
        "bool" => number != 0 ? 1 : 0,
        "u8" or "__u8" or "unsigned char" => (byte)number,
        "s8" or "__s8" or "char" => (sbyte)number,
        "u16" or "__u16" or "unsigned short" => (ushort)number,
        "s16" or "__s16" or "short" => (short)number,
        "u32" or "__u32" or "unsigned" or "unsigned int" => (uint)number,
        "s32" or "__s32" or "int" => (int)number,
        _ => number,
    };

    private static TraceExpression Text(Func<byte[], string> text) => data => new TraceValue(0, text(data));

    /// <summary>The names of the flags that are set, and then any bits that have none.</summary>
    private static string NameFlags(long bits, string separator, List<(long Value, string Name)> table)
    {
        List<string> names = [];
        foreach (var (flag, name) in table.Where(entry => entry.Value != 0 && (bits & entry.Value) == entry.Value))
        {
            names.Add(name);
            bits &= ~flag;
        }

        return string.Join(separator, bits == 0 ? names : [.. names, Invariant($"0x{bits:x}")]);
    }

    /// <summary>Evaluation recurses as deeply as the expression is nested, and a chain of operators nests too.</summary>
    private void Descend()
    {
        if (++_depth > MaxDepth)
            throw new FormatException();
    }

    private TraceExpression Conditional()
    {
        int depth = _depth;
        Descend();
        TraceExpression result = Binary(0);
        if (_tokens.Accept("?"))
        {
            (TraceExpression test, TraceExpression then) = (result, Conditional());
            _tokens.Expect(":");
            TraceExpression otherwise = Conditional();
            result = data => test(data) is { Number: 0, Text: null } ? otherwise(data) : then(data);
        }

        _depth = depth;
        return result;
    }

    private TraceExpression Binary(int loosest)
    {
        TraceExpression result = Unary();
        while (Array.FindIndex(Operators, same => Array.IndexOf(same, _tokens.Peek()) >= 0) is var level && level >= loosest)
        {
            Descend();
            (TraceExpression left, string operation, TraceExpression right) = (result, _tokens.Take(), Binary(level + 1));
            result = data => new TraceValue(Apply(operation, left(data).Number, right(data).Number));
        }

        return result;
    }

    private TraceExpression Unary()
    {
        string? operation = _tokens.Peek() is "-" or "+" or "~" or "!" ? _tokens.Take() : TakeCast();
        if (operation is null)
            return Primary();

        Descend();
        TraceExpression operand = Unary();
        return data => operand(data) is var value && value.Text is not null ? value : new TraceValue(operation switch
        {
            "-" => -value.Number,
            "~" => ~value.Number,
            "!" => value.Number == 0 ? 1 : 0,
            _ => Cast(operation, value.Number),
        });
    }

    /// <summary>
    /// The type of a cast, if one comes next. Names alone in parentheses can be nothing else, since there are no variables.
    /// </summary>
    private string? TakeCast()
    {
        int end = 1;
        while (TraceTokens.IsName(_tokens.Peek(end)) || (end > 1 && _tokens.Peek(end) == "*"))
            end++;
        if (_tokens.Peek() != "(" || end == 1 || _tokens.Peek(end) != ")" || _tokens.Peek(1) == "REC")
            return null;
        string[] taken = [.. Enumerable.Range(0, end + 1).Select(_ => _tokens.Take())];
        return string.Join(' ', taken[1..^1]);
    }

    private TraceExpression Primary()
    {
        if (_tokens.Peek() is ['"', ..])
        {
            var text = new TraceValue(0, _tokens.TakeText());
            return _ => text;
        }

        string token = _tokens.Take();
        if (token == "REC" || (token == "(" && _tokens.Accept("REC", ")")))
            return Field();
        if (token != "(" && !TraceTokens.IsName(token))
        {
            var number = new TraceValue(TraceTokens.NumberOf(token));
            return _ => number;
        }

        TraceExpression inner = token == "(" ? Conditional() : Call(token);
        _tokens.Expect(")");
        return inner;
    }

    private TraceExpression Field()
    {
        _tokens.Expect("->");
        TraceField field = tracepoint.Require(_tokens.Take());
        if (!_tokens.Accept("["))
            return field.IsArray ? Text(data => field.TextIn(data)) : data => new TraceValue(field.NumberIn(data));

        (TraceExpression index, int size) = (Conditional(), field.Elements > 0 ? field.Size / field.Elements : throw new FormatException());
        _tokens.Expect("]");
        return data => index(data).Number is >= 0 and var at && at < field.Elements
            ? new TraceValue(TraceField.NumberOf(field.BytesIn(data).Slice((int)at * size, size), field.IsSigned))
            : default;
    }

    private TraceExpression Call(string function)
    {
        _tokens.Expect("(");
        if (function is "__get_str" or "__get_rel_str")
        {
            TraceField field = tracepoint.Require(_tokens.Take());
            return Text(data => field.TextIn(data));
        }

        bool isOfFlags = function is "__print_flags" or "__print_flags_u64";
        TraceExpression value = isOfFlags || function is "__print_symbolic" or "__print_symbolic_u64" ? Conditional()
            : throw new FormatException();
        string separator = isOfFlags && _tokens.Accept(",") ? _tokens.TakeText() : "";
        List<(long Value, string Name)> table = Table();
        return Text(data => value(data).Number is var number && isOfFlags ? NameFlags(number, separator, table)
            : table.Find(entry => entry.Value == number).Name ?? Invariant($"0x{number:x}"));
    }

    /// <summary>Entries such as <c>{ 1, "S" }</c>. One with no name only ends the table.</summary>
    private List<(long Value, string Name)> Table()
    {
        TraceValue Constant() => Conditional()([]);
        int depth = _depth;
        List<(long, string)> table = [];
        while (_tokens.Accept(",") && _tokens.Accept("{"))
        {
            try
            {
                if (_tokens.Peek() != "}" && Constant() is var key && _tokens.Accept(",") && Constant().Text is { } name)
                    table.Add((key.Number, name));
            }
            catch (Exception e) when (e is FormatException or EndOfStreamException)
            {
                // The kernel leaves some constants as names. Their values are then printed as numbers.
            }

            for (_depth = depth; !_tokens.Accept("}");)
                _tokens.Take();
        }

        return table;
    }
}
