using System.Globalization;
using System.Text;
using System.Text.RegularExpressions;

namespace PmcNet.Profiling.Symbols;

/// <summary>Replaces the names that the C# compiler makes up with those that the programmer wrote, and removes addresses.</summary>
/// <remarks>
/// It works on the text of a name, and leaves its own results as they are. So names in older baselines and profiles can be matched
/// by passing both sides through it.
/// </remarks>
internal static partial class WrittenNames
{
    private const int LongestName = 4096, MaxNesting = 8;
    private const string UnknownParameters = "(...)";

    public static string Of(string name)
    {
        if (name.Contains("MT: ", StringComparison.Ordinal))
            name = TypeHandle().Replace(TypeHandleComment().Replace(name, ""), "?");
        if (name.Length > LongestName || !name.Contains('<'))
            return name;

        name = FileLocalPrefix().Replace(ClosureParameter().Replace(name, ""), "");
        return Rewrite(ClosureType().Replace(ClosureConstructor().Replace(name, "closure.$1new()"), ""), "", 0);
    }

    /// <summary>A generated name is the enclosing member's name in angle brackets, and a suffix that says what it is.</summary>
    private static string Rewrite(string text, string owner, int nesting)
    {
        var written = new StringBuilder();
        for (int at = 0; at < text.Length;)
        {
            // After a letter, a bracket opens type arguments.
            bool mayBeGenerated = text[at] == '<' && (at == 0 || text[at - 1] is '.' or '<' or '(' or ' ') && nesting < MaxNesting;
            int close = mayBeGenerated ? ClosingOf(text, at) : -1;
            if (close <= at + 1 || Suffix().Match(text, close + 1) is not { Success: true } suffix)
            {
                written.Append(text[at++]);
                continue;
            }

            string type = nesting > 0 ? owner : LastType().Match(text[..at]).Groups[1].Value, inner = text[(at + 1)..close];
            string member = inner switch
            {
                ".ctor" or "-ctor" => type,
                ".cctor" or "-cctor" => "static " + type,
                _ => Rewrite(inner, type, nesting + 1).Replace('-', '.'),
            };
            string generated = text[at..(suffix.Index + suffix.Length)];
            at += generated.Length;
            written.Append(member);
            if (suffix.Groups["local"].Success)
                written.Append('.').Append(suffix.Groups["local"].Value);
            else if (suffix.Groups["lambda"].Success)
                written.Append(LambdaName(int.Parse(suffix.Groups["lambda"].Value, CultureInfo.InvariantCulture)));
            else if (suffix.Groups["machine"].Success)
                at = AppendMemberOfStateMachine(written, text, at, generated);
        }

        return written.ToString();
    }

    private static string LambdaName(int ordinal) => ordinal == 0 ? ".lambda" : FormattableString.Invariant($".lambda#{ordinal + 1}");

    /// <summary>MoveNext is the body of an iterator or an async method, so it gets that method's name. Returns where to go on.</summary>
    private static int AppendMemberOfStateMachine(StringBuilder written, string text, int at, string machine)
    {
        int end = at < text.Length && text[at] == '<' ? Math.Max(ClosingOf(text, at) + 1, at) : at;
        string typeArguments = text[at..end], member = text[end..];
        if (member == ".MoveNext()")
        {
            written.Append(Rewrite("_" + typeArguments, "", 1).AsSpan(1)).Append(UnknownParameters);
            return text.Length;
        }

        bool isConstructor = member.StartsWith($".{machine}(", StringComparison.Ordinal);
        written.Append(isConstructor ? Rewrite("_" + typeArguments, "", 1)[1..] + ".new" : "");
        return isConstructor ? end + 1 + machine.Length : at;
    }

    private static int ClosingOf(string text, int open)
    {
        for (int at = open, depth = 0; at < text.Length; at++)
        {
            if ((depth += text[at] == '<' ? 1 : text[at] == '>' ? -1 : 0) == 0)
                return at;
        }

        return -1;
    }

    // The number of the enclosing method is left out, since it changes whenever a member is added above it.
    [GeneratedRegex(
        @"\G(?:b__(?:[0-9]+_)?(?<lambda>[0-9]{1,6})\b|g__(?<local>\w+)\|[0-9]+(?:_[0-9]+)?|(?<machine>d(?:__[0-9]+)?)\b|\$)",
        RegexOptions.CultureInvariant)]
    private static partial Regex Suffix();

    [GeneratedRegex(@"(\w+)(?:<[^()]*>)?\.$", RegexOptions.CultureInvariant | RegexOptions.RightToLeft)]
    private static partial Regex LastType();

    [GeneratedRegex(@"<>c\w*(?:<[^()]*>)?\.(static )?<>c\w*\(\)$", RegexOptions.CultureInvariant)]
    private static partial Regex ClosureConstructor();

    // The class that holds a method's lambdas.
    [GeneratedRegex(
        @"(?<=\.)<>c(?:__DisplayClass[0-9]+_[0-9]+|__[0-9]+)?(?:<(?:[^<>]|(?<o><)|(?<-o>>))*(?(o)(?!))>)?\.(?=<[^>])",
        RegexOptions.CultureInvariant)]
    private static partial Regex ClosureType();

    // A local function gets the variables that it captures as its last parameters.
    [GeneratedRegex(@"(?:, |(?<=\())ref (?:[\w.]|<[^<>]+>)*<>c__DisplayClass[^()]*(?=\)$)", RegexOptions.CultureInvariant)]
    private static partial Regex ClosureParameter();

    [GeneratedRegex(@"<\w+>F[0-9A-F]{64}__", RegexOptions.CultureInvariant)]
    private static partial Regex FileLocalPrefix();

    [GeneratedRegex(@" ?/\* MT: (?:0x)?[0-9a-fA-F]+ ?\*/", RegexOptions.CultureInvariant)]
    private static partial Regex TypeHandleComment();

    // In the signature of a stub, the runtime gives some types only by their address.
    [GeneratedRegex(@"pMT: (?:0x)?[0-9a-fA-F]+", RegexOptions.CultureInvariant)]
    private static partial Regex TypeHandle();
}
