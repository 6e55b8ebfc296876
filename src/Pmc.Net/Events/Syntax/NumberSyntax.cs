namespace PmcNet.Events;

/// <summary>Reads the numbers of an event string, with errors that point at the place.</summary>
internal static class NumberSyntax
{
    /// <summary>The value of a word of <paramref name="text"/>, or an error that points at the word.</summary>
    public static ulong Parse(Word word, string text, bool alwaysHex = false)
    {
        if (alwaysHex ? Numbers.TryParseHex(word.Text, out ulong value) : Numbers.TryParse(word.Text, out value))
            return value;

        string problem = Numbers.IsNumber(word.Text) || (alwaysHex && Numbers.IsHex(word.Text)) ? $"{word} does not fit in 64 bits."
            : alwaysHex ? $"'{word}' is not a hexadecimal number." : $"'{word}' is not a number.";
        throw new EventSyntaxException(problem, text, word.Position);
    }

    /// <summary>A term's value, which is 1 if none is written.</summary>
    public static ulong Parse(Term term, string text, ulong most = ulong.MaxValue, bool alwaysHex = false)
    {
        ulong value = term.Value is { } word ? Parse(word, text, alwaysHex) : 1;
        return value <= most
            ? value
            : throw new EventSyntaxException(Numbers.TooWide(term.Key.Text, value, most), text, (term.Value ?? term.Key).Position);
    }
}
