namespace PmcNet;

/// <summary>
/// Why a value is missing or not plainly exact. Reasons are interned and never freed, so that a
/// <see cref="CounterValue"/> can name one by number and still live in stackalloc memory.
/// </summary>
internal sealed class Reason
{
    /// <summary>Past this many distinct texts, only the cause and the errno are kept.</summary>
    internal const int MaxTexts = 8192;

    private static readonly List<Reason?> ById = [null];
    private static readonly Dictionary<Key, Reason> Interned = [];

    private Reason(int id, UnavailableCause cause, string text, int errno) => (Id, Cause, Text, Errno) = (id, cause, text, errno);

    /// <summary>Never 0, which stands for no reason.</summary>
    public int Id { get; }

    public UnavailableCause Cause { get; }

    public string Text { get; }

    public int Errno { get; }

    /// <summary>A remark on a value that exists.</summary>
    public static Reason Note(string text) => Of(UnavailableCause.None, text);

    public static Reason Of(UnavailableCause cause, string text, int errno = 0)
    {
        lock (ById)
        {
            if (ById.Count > MaxTexts && !Interned.ContainsKey(new Key(cause, text, errno)))
                text = $"{cause}. The details are dropped, because this process has met too many distinct reasons.";
            if (!Interned.TryGetValue(new Key(cause, text, errno), out Reason? reason))
                ById.Add(Interned[new Key(cause, text, errno)] = reason = new Reason(ById.Count, cause, text, errno));
            return reason;
        }
    }

    public static Reason? WithId(int id)
    {
        if (id == 0)
            return null;
        lock (ById)
            return ById[id];
    }

    /// <summary>The same cause, with a further sentence.</summary>
    public Reason And(string more) => Of(Cause, $"{Text} {more}", Errno);

    public PmcException ToException(string? subject = null) => new(subject is null ? Text : $"{subject}: {Text}", Cause, Errno);

    private sealed record Key(UnavailableCause Cause, string Text, int Errno)
    {
        // The default comparer of an enum would have to be compiled at first use.
        public bool Equals(Key? other) => other is not null && Cause == other.Cause && Errno == other.Errno && Text == other.Text;

        public override int GetHashCode() => Text.GetHashCode();
    }
}
