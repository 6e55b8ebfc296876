using System.Globalization;
using System.Text;

namespace PmcNet.Events;

/// <summary>Parses perf's notation for metric formulas into steps.</summary>
internal sealed class FormulaParser
{
    public const int MaxLength = 65_536, MaxDepth = 100;

    private const int MostHyphens = 5;

    private static readonly string[] Functions = ["min", "max", "d_ratio", "source_count", "has_event", "strcmp_cpuid_str"];

    private readonly string _text;
    private readonly Func<string, bool> _isEventName;
    private readonly List<Step> _steps = [];
    private int _at, _depth;

    private FormulaParser(string text, int start, Func<string, bool> isEventName) =>
        (_text, _at, _isEventName) = (text, start, isEventName);

    /// <summary>Parses a whole text. <paramref name="isEventName"/> tells <c>page-faults</c> from a subtraction.</summary>
    public static List<Step> Parse(string text, Func<string, bool> isEventName)
    {
        List<Step> steps = Parse(text, 0, isEventName, out int end);
        return end == text.Length ? steps : throw EventSyntaxException.Expected("an operator or the end", text, end);
    }

    /// <summary>Parses a formula within a text, as far as it goes.</summary>
    public static List<Step> Parse(string text, int start, Func<string, bool> isEventName, out int end)
    {
        CheckLength(text);
        var parser = new FormulaParser(text, start, isEventName);
        parser.ParseChoice();
        end = parser.SkipBlanks();
        return parser._steps;
    }

    public static void CheckLength(string text)
    {
        if (text.Length > MaxLength)
            throw new EventSyntaxException($"A formula, or a list of metrics, may have {MaxLength} characters at most.", text, MaxLength);
    }

    private int ParseChoice()
    {
        Descend();
        int result = ParseBinary(1);
        if (TakeKeyword("if"))
        {
            int condition = ParseBinary(1);
            result = Add(new Step(Operation.Choose, result, TakeKeyword("else") ? ParseChoice() : throw Expected("'else'"), condition));
        }

        _depth--;
        return result;
    }

    private int ParseBinary(int weakest)
    {
        int left = ParseUnary();
        while (PeekOperator() is var (operation, strength) && strength >= weakest)
        {
            _at++;
            int start = SkipBlanks();
            left = AddBinary(operation, left, ParseBinary(strength + 1), start);
        }

        return left;
    }

    private (Operation, int Strength)? PeekOperator() => (SkipBlanks() < _text.Length ? _text[_at] : '\0') switch
    {
        '|' => (Operation.Or, 1),
        '^' => (Operation.Xor, 2),
        '&' => (Operation.And, 3),
        '<' => (Operation.Less, 4),
        '>' => (Operation.Greater, 4),
        '+' => (Operation.Add, 5),
        '-' => (Operation.Subtract, 5),
        '*' => (Operation.Multiply, 6),
        '/' => (Operation.Divide, 6),
        '%' => (Operation.Remainder, 6),
        _ => null,
    };

    private int ParseUnary()
    {
        if ((Take('-') ? Operation.Negate : Take('!') ? Operation.Not : (Operation?)null) is { } operation)
        {
            Descend();
            int operand = ParseUnary();
            _depth--;
            return Add(new Step(operation, operand));
        }

        if (Take('('))
            return Closing(ParseChoice());

        int start = _at;
        if (Take('#'))
            return Add(new Step(Operation.Literal) { Text = TakeName("a constant's name"), Position = start });
        if (TakeNumber() is { } number)
            return Add(new Step(Operation.Number) { Number = number });

        string name = TakeName("a number, an event or '('");
        return Take('(') ? Closing(ParseCall(name, start)) : Add(new Step(Operation.Name) { Text = name, Position = start });
    }

    private int ParseCall(string name, int position)
    {
        string function = Spelling.Find(Functions, name)
            ?? throw new EventSyntaxException($"Unknown function '{name}'.", _text, position, Spelling.Nearest(name, Functions));
        int start = SkipBlanks();
        if (function is "source_count" or "has_event" or "strcmp_cpuid_str")
        {
            Operation lookup = function switch
            {
                "source_count" => Operation.SourceCount,
                "has_event" => Operation.HasEvent,
                _ => Operation.IsCpu,
            };
            return Add(new Step(lookup) { Text = TakeName("a name"), Position = start });
        }

        int first = ParseChoice();
        start = Take(',') ? SkipBlanks() : throw Expected("','");
        return AddBinary(
            function switch { "min" => Operation.Min, "max" => Operation.Max, _ => Operation.Divide }, first, ParseChoice(), start);
    }

    private double? TakeNumber()
    {
        int start = _at;
        if (Numbers.HasHexPrefix(_text.AsSpan(_at)))
        {
            _at = EndOfWord(_at);
            return NumberSyntax.Parse(new Word(_text[start.._at], start), _text);
        }

        _at += Numbers.DecimalLength(_text.AsSpan(_at));
        return _at == start ? null
            : double.Parse(_text.AsSpan(start, _at - start), CultureInfo.InvariantCulture) is var number && double.IsFinite(number) ? number
            : throw new EventSyntaxException("The number is too large.", _text, start);
    }

    /// <summary>A name as an event string has it: <c>@</c> stands for a slash, and a backslash escapes the next character.</summary>
    private string TakeName(string what)
    {
        var name = new StringBuilder();
        bool betweenSlashes = false;
        for (int hyphenated = EndOfHyphenatedName(SkipBlanks()); _at < _text.Length; _at++)
        {
            char c = _text[_at];
            if (c == '\\' && _at + 1 < _text.Length)
                name.Append(_text[++_at]);
            else if (c == '@')
                name.Append('/');
            else if (betweenSlashes || _at < hyphenated || IsWordCharacter(c) || c == ':')
                name.Append(c);
            else
                break;
            betweenSlashes ^= c == '@';
        }

        return betweenSlashes ? throw Expected("the closing '@'") : name.Length > 0 ? name.ToString() : throw Expected(what);
    }

    /// <summary>The end of the longest run of hyphenated words that is an event's name, or else the start.</summary>
    private int EndOfHyphenatedName(int start)
    {
        int longest = start;
        for (int end = EndOfWord(start), hyphens = 0; end < _text.Length && _text[end] == '-' && hyphens < MostHyphens; hyphens++)
        {
            end = EndOfWord(end + 1);
            longest = _isEventName(_text[start..end]) ? end : longest;
        }

        return longest;
    }

    private int EndOfWord(int at)
    {
        while (at < _text.Length && IsWordCharacter(_text[at]))
            at++;
        return at;
    }

    private static bool IsWordCharacter(char c) => char.IsAsciiLetterOrDigit(c) || c is '_' or '.';

    private bool TakeKeyword(string keyword)
    {
        int start = SkipBlanks(), end = EndOfWord(start);
        _at = Spelling.Same(_text.AsSpan(start, end - start), keyword) ? end : start;
        return _at != start;
    }

    private bool Take(char c)
    {
        bool found = SkipBlanks() < _text.Length && _text[_at] == c;
        _at += found ? 1 : 0;
        return found;
    }

    private int SkipBlanks()
    {
        while (_at < _text.Length && char.IsWhiteSpace(_text[_at]))
            _at++;
        return _at;
    }

    private void Descend()
    {
        if (_depth++ > MaxDepth)
            throw new EventSyntaxException($"A formula may nest {MaxDepth} levels deep at most.", _text, _at);
    }

    private int Closing(int result) => Take(')') ? result : throw Expected("')'");

    private int AddBinary(Operation operation, int left, int right, int rightStart) => Add(new Step(operation, left, right)
    {
        Text = operation is Operation.Divide or Operation.Remainder ? _text[rightStart.._at].TrimEnd() : "",
    });

    private int Add(Step step)
    {
        _steps.Add(step);
        return _steps.Count - 1;
    }

    private EventSyntaxException Expected(string what) => EventSyntaxException.Expected(what, _text, _at);
}
