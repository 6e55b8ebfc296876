using System.Globalization;
using static System.FormattableString;

namespace PmcNet.Profiling.Symbols;

/// <summary>Where a command's .NET processes write their traces, which thus outlast them.</summary>
internal sealed class TraceFolder : IDisposable
{
    private readonly DirectoryInfo _folder = Directory.CreateTempSubdirectory("pmc-profile-");

    public IEnumerable<int> Processes => Machines.Sysfs.List(_folder.FullName)
        .Select(name => int.TryParse(name, NumberStyles.None, CultureInfo.InvariantCulture, out int id) ? id : 0).Where(id => id > 0);

    /// <summary>Null unless the target is a command that has yet to start.</summary>
    public static TraceFolder? For(CountTarget? target, TraceRequest request)
    {
        if (target?.Launched is not { HasStarted: false } command)
            return null;

        var traces = new TraceFolder();
        command.ToolEnvironment = request.EnvironmentFor(traces._folder.FullName);
        return traces;
    }

    /// <summary>Null if the process wrote none.</summary>
    public MethodList? Read(int process, TraceRequest request) =>
        MethodEvents.ReadFile(Path.Combine(_folder.FullName, Invariant($"{process}")), request);

    public void Dispose()
    {
        try
        {
            _folder.Delete(recursive: true);
        }
        catch (IOException)
        {
            // The command has removed the folder, or is still adding files to it. Neither is a reason to lose the result.
        }
    }
}
