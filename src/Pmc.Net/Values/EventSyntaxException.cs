using System.Globalization;
using System.Text;

namespace PmcNet;

/// <summary>Thrown for an event string or a formula that is malformed, or that names something unknown.</summary>
/// <remarks>The message gives the cause and the nearest names, then the text with a mark under the place.</remarks>
public sealed class EventSyntaxException : FormatException
{
    private const int Context = 60;

    internal EventSyntaxException(string problem, string text, int position, IReadOnlyList<string>? suggestions = null)
        : base(Describe(problem, text, position, suggestions ?? []))
    {
        Problem = problem;
        Position = position;
        Suggestions = suggestions ?? [];
    }

    /// <summary>The index, from 0, of the character at which the error begins.</summary>
    public int Position { get; }

    /// <summary>The known names nearest to an unknown one, best first. It may be empty.</summary>
    public IReadOnlyList<string> Suggestions { get; }

    /// <summary>The message without the suggestions and the quoted text.</summary>
    internal string Problem { get; }

    internal static EventSyntaxException Expected(string what, string text, int position)
    {
        string found = position == text.Length ? "the text ends"
            : text[position] is >= ' ' and <= '~' ? $"found '{text[position]}'"
            : string.Create(CultureInfo.InvariantCulture, $"found U+{(int)text[position]:X4}");
        return new EventSyntaxException($"Expected {what}, but {found}.", text, position);
    }

    private static string Describe(string problem, string text, int position, IReadOnlyList<string> suggestions)
    {
        var message = new StringBuilder(problem);
        if (suggestions.Count > 0)
            message.Append(" Did you mean ").AppendJoin(" or ", suggestions.Select(s => $"'{s}'")).Append('?');

        int start = Math.Max(0, position - Context), end = Math.Min(text.Length, position + Context);
        string lead = start > 0 ? "  ..." : "  ";
        message.Append('\n').Append(lead);
        for (int i = start; i < end; i++)
            message.Append(char.IsControl(text[i]) ? ' ' : text[i]);
        message.Append(end < text.Length ? "...\n" : "\n").Append(' ', lead.Length + position - start);
        return message.Append(CultureInfo.InvariantCulture, $"^ position {position}").ToString();
    }
}
