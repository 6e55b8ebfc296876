using System.Text;

namespace PmcNet.Events;

/// <summary>A piece of the text, and where it starts.</summary>
internal readonly record struct Word(string Text, int Position)
{
    public int End => Position + Text.Length;

    public override string ToString() => Text;
}

/// <summary><c>key</c> or <c>key=value</c>: a term between slashes, or what follows a colon.</summary>
internal sealed record Term(Word Key, Word? Value = null, bool IsQuoted = false)
{
    public int End => Value is { } value ? value.End + (IsQuoted ? 1 : 0) : Key.End;

    public bool Is(string key) => Spelling.Same(Key.Text, key);

    public override string ToString() => Value is null ? Key.Text : IsQuoted ? $"{Key}='{Value}'" : $"{Key}={Value}";
}

/// <summary>
/// One event as written: <c>head[=value]{:suffix}[/terms/[modifiers]{:flag}]</c>. What the pieces mean depends on the machine:
/// in <c>a:b</c>, b may be modifiers, a flag, a tracepoint or a libpfm4 unit mask.
/// </summary>
internal sealed record EventSyntax(Word Head)
{
    /// <summary>What follows <c>=</c> in a token of a PMCTrack raw string, or in <c>coretype=</c>.</summary>
    public Word? Value { get; init; }

    public IReadOnlyList<Term> Suffixes { get; init; } = [];

    /// <summary>A breakpoint's length, which follows its first suffix.</summary>
    public Word? Length { get; init; }

    /// <summary>What stands between the slashes, or null if there are none.</summary>
    public IReadOnlyList<Term>? Terms { get; init; }

    /// <summary>The letters straight after the closing slash.</summary>
    public Word? Modifiers { get; init; }

    /// <summary>The suffixes after the closing slash.</summary>
    public IReadOnlyList<Term> Flags { get; init; } = [];

    public int End { get; init; }

    public override string ToString()
    {
        var text = new StringBuilder(new Term(Head, Value).ToString());
        for (int i = 0; i < Suffixes.Count; i++)
            text.Append(':').Append(Suffixes[i]).Append(i == 0 && Length is not null ? $"/{Length}" : "");
        if (Terms is not null)
            text.Append('/').AppendJoin(',', Terms).Append('/').Append(Modifiers?.Text);
        foreach (Term flag in Flags)
            text.Append(':').Append(flag);
        return text.ToString();
    }
}

/// <summary>What stands between two commas of the outermost list: an event, or <c>[name]{events}[:modifiers]</c>.</summary>
internal sealed record EntrySyntax(IReadOnlyList<EventSyntax> Events, bool IsGroup = false, Word? Name = null, Word? Modifiers = null)
{
    public override string ToString() =>
        IsGroup ? $"{Name}{{{string.Join(',', Events)}}}{(Modifiers is null ? "" : ":")}{Modifiers}" : Events[0].ToString();
}
