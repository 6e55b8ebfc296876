using System.CommandLine;

namespace PmcNet.Tool.Shell;

/// <summary>Help, the version, and what to say to a command that does not exist.</summary>
internal static class Help
{
    private static readonly string[] Examples = ["pmc doctor", "pmc stat -e task-clock,page-faults -- ls -l", "pmc help stat"];

    public static int Run(string[] args)
    {
        var root = new Command("pmc", "Counts, tracks and profiles programs with the CPU's and the kernel's counters.")
        {
            new System.CommandLine.Help.HelpOption("--help", "-h") { Recursive = true },
            new VersionOption(),
        };
        foreach (string name in Program.VerbNames)
            root.Add(Describe(Program.FindVerb(name)!, args));

        ParseResult parsed = root.Parse(args.Length == 0 ? ["--help"] : args, new ParserConfiguration { ResponseFileTokenReplacer = null });
        if (args is [var first, ..] && Program.FindVerb(first) is null && first is not ("-h" or "--help" or "--version"))
            throw new UsageException($"There is no command '{first}'. There are: {string.Join(", ", Program.VerbNames)}.");

        using var text = new StringWriter();
        int status =
            parsed.Invoke(new InvocationConfiguration { Output = text, Error = Outlet.Error, EnableDefaultExceptionHandler = false });

        // Flags after the program's name are the program's.
        Outlet output = Outlet.Standard;
        output.Write(text.ToString().Replace("...] [command] [options]", "...] [options]", StringComparison.Ordinal)
            .Replace("[<command>...] [options]", "[options] [--] [<command>...]", StringComparison.Ordinal));
        if (parsed.Action is System.CommandLine.Help.HelpAction)
        {
            output.Write("Examples:\n");
            Verb? asked = args.Skip(1).Aggregate(Program.FindVerb(args.FirstOrDefault("")), Descend);
            foreach (string example in asked?.Examples ?? Examples)
                output.Write($"  {example}\n");
        }

        output.Flush();
        Outlet.Error.Flush();
        return status;
    }

    private static Verb? Descend(Verb? verb, string word) => verb?.Subverbs.FirstOrDefault(each => each.Name == word) ?? verb;

    /// <param name="verb">The command.</param>
    /// <param name="args">What help was asked for. A command's operands would also be listed in the help of its subcommands.</param>
    private static Command Describe(Verb verb, string[] args)
    {
        var command = new Command(verb.Name, verb.Summary);
        Array.ForEach(verb.Subverbs, subverb => command.Add(Describe(subverb, args)));
        if (verb.Operands is { } operands && !verb.Subverbs.Any(subverb => args.Contains(subverb.Name)))
            command.Add(new Argument<string[]>(operands.Name) { Description = operands.Description });
        foreach (Flag flag in verb.Flags.Where(flag => !flag.IsRefused))
        {
            Option option = flag.NeedsValue
                ? new Option<string>(flag.Names[^1], flag.Names[..^1]) { HelpName = flag.Value }
                : new Option<bool>(flag.Names[^1], flag.Names[..^1]);
            option.Description = flag.Description;
            command.Add(option);
        }

        return command;
    }
}
