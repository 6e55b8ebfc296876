using PmcNet.Profiling;

namespace PmcNet.Tool.Commands;

/// <summary><c>pmc script</c>: prints a recording's samples.</summary>
internal static class ScriptCommand
{
    public static Verb Verb { get; } = new(
        "script",
        "Print each sample of perf.data, with its stack and a tracepoint's fields, as perf script does.",
        null,
        [Files.Input],
        ["pmc script -i perf.data"],
        arguments =>
        {
            IReadOnlyList<string> notes;
            try
            {
                notes = PerfData.WriteScript(Files.InputOf(arguments), Outlet.Standard);
            }
            finally
            {
                // The samples before any damage are still of use.
                Outlet.Standard.Flush();
            }

            Outlet.Warn("script", notes);
            return 0;
        });
}
