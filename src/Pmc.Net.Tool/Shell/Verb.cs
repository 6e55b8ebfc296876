namespace PmcNet.Tool.Shell;

/// <summary>One of the tool's commands.</summary>
/// <param name="Name">What follows <c>pmc</c>.</param>
/// <param name="Summary">What it does, in a line.</param>
/// <param name="Operands">What follows the flags, or null if nothing may.</param>
/// <param name="Flags">What it accepts, and what it refuses by name.</param>
/// <param name="Examples">Command lines for the help.</param>
/// <param name="Run">Does the work and returns the exit status.</param>
internal sealed record Verb(string Name, string Summary, Operands? Operands, Flag[] Flags, string[] Examples, Func<Arguments, int> Run)
{
    public static readonly Flag HelpFlag = new("-h --help", "Show help and usage information");

    /// <summary>The commands that may follow its name, such as <c>record</c> after <c>stat</c>. Flags before them stay in force.</summary>
    public Verb[] Subverbs { get; init; } = [];

    /// <summary>A command that only gathers others.</summary>
    public static Verb Group(string name, string summary, params Verb[] subverbs) => new(
        name, summary, null, [], [.. subverbs.SelectMany(verb => verb.Examples)],
        _ => throw new UsageException($"Give one of: {string.Join(", ", subverbs.Select(verb => verb.Name))}."))
    {
        Subverbs = subverbs,
    };
}

/// <summary>The words of a command line that are no flags.</summary>
internal sealed record Operands(string Name, string Description)
{
    /// <summary>A program to run. The flags end at its name, and all that follows is its own.</summary>
    public static readonly Operands Command = new("command", "The program to run and its arguments, which no shell reads");
}

/// <summary>An option.</summary>
/// <param name="spelling">Its names and then any value, as in <c>-e --event EVENTS</c>. A value in brackets may be left out.</param>
/// <param name="description">What it does or, if it is refused, why.</param>
internal sealed class Flag(string spelling, string description)
{
    private readonly string[] _words = spelling.Split(' ');

    public string Description => description;

    /// <summary>The original tool has it and this one does not.</summary>
    public bool IsRefused { get; init; }

    public string[] Names => Value is null ? _words : _words[..^1];

    public string? Value => _words[^1][0] == '-' ? null : _words[^1];

    public bool NeedsValue => Value is [not '[', ..];

    public override string ToString() => _words[0];
}
