using System.Globalization;
using System.Text.RegularExpressions;

namespace PmcNet.Profiling.Symbols;

/// <summary>
/// Rewrites the runtime's names of methods as C# programmers write them. What it does not understand, it leaves as it is.
/// </summary>
internal static partial class CSharpNames
{
    private const int MaxDepth = 16;

    private static readonly Dictionary<string, string> Keywords = new (string Keyword, string Type, string Il)[]
    {
        ("bool", "Boolean", "bool"), ("byte", "Byte", "unsigned int8"), ("sbyte", "SByte", "int8"), ("char", "Char", "wchar"),
        ("short", "Int16", "int16"), ("ushort", "UInt16", "unsigned int16"), ("int", "Int32", "int32"),
        ("uint", "UInt32", "unsigned int32"),
        ("long", "Int64", "int64"), ("ulong", "UInt64", "unsigned int64"), ("nint", "IntPtr", "int"), ("nuint", "UIntPtr", "unsigned int"),
        ("float", "Single", "float32"), ("double", "Double", "float64"), ("decimal", "Decimal", "decimal"), ("string", "String", "string"),
        ("object", "Object", "object"), ("T", "__Canon", "T"),
    }.SelectMany(row => new[] { ("System." + row.Type, row.Keyword), (row.Il, row.Keyword) }).ToDictionary();

    /// <param name="type">As reflection writes it: <c>System.Collections.Generic.List`1[System.__Canon]</c>.</param>
    /// <param name="method">The bare name.</param>
    /// <param name="signature">As IL writes it: <c>instance void  (int32,class System.String)</c>.</param>
    public static string Method(string type, string method, string signature)
    {
        string[] typeArguments = type.EndsWith(']') && type.IndexOf('[') is > 0 and int open ? Split(type[(open + 1)..^1]) : [];
        string owner = type == "dynamicClass" ? "" : Type(type, qualified: true, [], 0) + ".";
        if (method is ".ctor" or ".cctor")
            method = (method == ".cctor" ? "static " : "") + type.Split('[')[0].Split('.', '+')[^1].Split('`')[0];

        // The parameters are in the last parentheses. A return type that is a function pointer has parentheses too.
        int start = signature.Length - 1;
        for (int depth = 0; start >= 0 && (depth += signature[start] == ')' ? 1 : signature[start] == '(' ? -1 : 0) > 0;)
            start--;
        string[] parameters = start >= 0 && signature.EndsWith(')') ? Split(Modifiers().Replace(signature[(start + 1)..^1], "")) : [];
        IEnumerable<string> types = parameters.Select(parameter => Type(parameter, qualified: false, typeArguments, 0));
        return WrittenNames.Of($"{owner}{method}({string.Join(", ", types)})");
    }

    /// <summary>A type, from reflection's name for it.</summary>
    public static string Type(string name) => Suffix().Match(name) is { Success: true, Index: > 0 } array
        ? Type(name[..array.Index], qualified: true, [], 0) + array.Value
        : Type(name, qualified: true, [], 0);

    private static string Type(string text, bool qualified, string[] typeArguments, int depth)
    {
        text = text.Trim();
        if (depth > MaxDepth)
            return text;
        string Inner(string inner) => Type(inner, qualified: false, typeArguments, depth + 1);

        if (text.EndsWith('&'))
            return "ref " + Inner(text[..^1]);
        if (Suffix().Match(text) is { Success: true, Index: > 0 } suffix)
            return Inner(text[..suffix.Index]) + suffix.Value;
        if (text.StartsWith('!'))
        {
            return int.TryParse(text.AsSpan(1), NumberStyles.None, CultureInfo.InvariantCulture, out int at) && at < typeArguments.Length
                ? Inner(typeArguments[at])
                : "T";
        }

        if (Keywords.TryGetValue(text, out string? keyword))
            return keyword;

        // The arguments of all enclosing types come in one list at the end.
        int open = text.Contains('`') && text[^1] is ']' or '>' ? OpeningOf(text) : -1;
        Queue<string> arguments = new(open > 0 ? Split(text[(open + 1)..^1]).Select(Inner) : []);
        string[] nested = (open > 0 ? text[..open] : text).Split('+', '/');
        if (!qualified && !nested[0].StartsWith('<'))
            nested[0] = nested[0][(nested[0].LastIndexOf('.') + 1)..];
        string Next(int _) => arguments.TryDequeue(out string? argument) ? argument : "T";
        return string.Join('.', nested.Select(name => Arity().Replace(name, arity =>
            $"<{string.Join(", ", Enumerable.Range(0, arity.Value[1] - '0').Select(Next))}>")));
    }

    private static int OpeningOf(string text)
    {
        int at = text.Length - 1;
        for (int depth = 0; at >= 0 && (depth -= Nesting(text[at])) > 0;)
            at--;
        return at;
    }

    private static string[] Split(string list)
    {
        List<string> items = [];
        for (int at = 0, start = 0, depth = 0; at <= list.Length && list.Length > 0; at++)
        {
            if (at == list.Length || ((depth += Nesting(list[at])) == 0 && list[at] == ','))
            {
                items.Add(list[start..at]);
                start = at + 1;
            }
        }

        return [.. items];
    }

    private static int Nesting(char c) => c is '<' or '[' or '(' ? 1 : c is '>' or ']' or ')' ? -1 : 0;

    [GeneratedRegex(@"\b(value class|class|(required|optional)_modifier [\w.]+) ", RegexOptions.CultureInvariant)]
    private static partial Regex Modifiers();

    [GeneratedRegex(@"(\*|\[,*\])$", RegexOptions.CultureInvariant | RegexOptions.RightToLeft)]
    private static partial Regex Suffix();

    [GeneratedRegex("`[1-9]$", RegexOptions.CultureInvariant)]
    private static partial Regex Arity();
}
