namespace PmcNet.Events;

/// <summary>Splits an event string into its pieces, in one pass and without looking at any machine.</summary>
internal sealed class EventParser
{
    public const int MaxLength = 16_384;

    private readonly string _text;
    private int _at;

    // Where the last token ended, which is before any blanks that were skipped since.
    private int _end;

    private EventParser(string text) => _text = text;

    public static List<EntrySyntax> Parse(string text)
    {
        if (text.Length > MaxLength)
            throw new EventSyntaxException($"An event string may have {MaxLength} characters at most.", text, MaxLength);

        var parser = new EventParser(text);
        var entries = new List<EntrySyntax>();
        do
            entries.Add(parser.ParseEntry());
        while (parser.Take(','));

        return parser.SkipBlanks() == text.Length ? entries : throw parser.Expected("',' or the end");
    }

    private EntrySyntax ParseEntry()
    {
        Word? name = TakeWord();
        if (!Take('{'))
            return new EntrySyntax([ParseEvent(name)]);

        var members = new List<EventSyntax>();
        do
        {
            Word? head = TakeWord();
            members.Add(Peek('{') ? throw new EventSyntaxException("Groups cannot be nested.", _text, _at) : ParseEvent(head));
        }
        while (Take(','));

        if (!Take('}'))
            throw Expected("',' or '}'");
        return new EntrySyntax(members, IsGroup: true, name, Take(':') ? TakeWord() ?? throw Expected("modifiers") : null);
    }

    private EventSyntax ParseEvent(Word? first)
    {
        Word head = first ?? throw Expected("an event");
        if (Take('='))
            return new EventSyntax(head) { Value = TakeWord() ?? throw Expected("a value"), End = _end };

        var suffixes = new List<Term>();
        Word? length = null;
        while (Take(':'))
        {
            // A suffix may be empty: libpfm4 writes pmu::event.
            suffixes.Add(TakeWord() is { } key ? ParseSuffix(key) : new Term(new Word("", _end)));
            if (suffixes.Count == 1 && Spelling.Same(head.Text, "mem"))
                length = TakeLength();
        }

        var named = new EventSyntax(head) { Suffixes = suffixes, Length = length, End = _end };
        if (!Take('/'))
            return named;

        List<Term> terms = ParseTerms();
        Word? modifiers = TakeWord();
        var flags = new List<Term>();
        while (Take(':'))
            flags.Add(ParseSuffix(TakeWord() ?? throw Expected("a flag")));
        return named with { Terms = terms, Modifiers = modifiers, Flags = flags, End = _end };
    }

    private Term ParseSuffix(Word key) => new(key, Take('=') ? TakeWord() ?? throw Expected("a value") : null);

    private Word? TakeLength()
    {
        (int at, int end) = (_at, _end);
        if (Take('/') && TakeWord() is { } length && char.IsAsciiDigit(length.Text[0]))
            return length;
        (_at, _end) = (at, end);
        return null;
    }

    private List<Term> ParseTerms()
    {
        var terms = new List<Term>();
        if (Take('/'))
            return terms;

        do
        {
            Word key = TakeWord() ?? throw Expected(terms.Count == 0 ? "a term or '/'" : "a term");
            terms.Add(!Take('=') ? new Term(key)
                : Take('\'') ? new Term(key, TakeQuoted(), IsQuoted: true)
                : new Term(key, TakeWord(allowColon: true) ?? throw Expected("a value")));
        }
        while (Take(','));

        return Take('/') ? terms : throw Expected("',' or the closing '/'");
    }

    private Word TakeQuoted()
    {
        int start = _at;
        while (_at < _text.Length && _text[_at] != '\'' && !char.IsControl(_text[_at]))
            _at++;

        var word = new Word(_text[start.._at], start);
        if (word.Text.Length == 0)
            throw Expected("a name");
        return _at < _text.Length && _text[_at] == '\'' && Take('\'') ? word : throw Expected("the closing quote");
    }

    private Word? TakeWord(bool allowColon = false)
    {
        int start = SkipBlanks();
        while (_at < _text.Length && (IsWordCharacter(_text[_at]) || (allowColon && _text[_at] == ':')))
            _at++;
        if (_at == start)
            return null;
        _end = _at;
        return new Word(_text[start.._at], start);
    }

    private static bool IsWordCharacter(char c) =>
        char.IsAsciiLetterOrDigit(c) || c is '_' or '-' or '.' or '*' or '?' or '[' or ']' or '!';

    private bool Peek(char c) => SkipBlanks() < _text.Length && _text[_at] == c;

    private bool Take(char c)
    {
        if (!Peek(c))
            return false;
        _end = ++_at;
        return true;
    }

    private int SkipBlanks()
    {
        while (_at < _text.Length && char.IsWhiteSpace(_text[_at]))
            _at++;
        return _at;
    }

    private EventSyntaxException Expected(string what) => EventSyntaxException.Expected(what, _text, _at);
}
