using System.Globalization;
using System.Reflection;
using System.Runtime.Loader;
using PmcNet.Agent;

/// <summary>Loads the agent apart from the program, which may have another version of Pmc.Net. The runtime finds it by its name.</summary>
internal static class StartupHook
{
    private const int OldestRuntime = 8;

    public static void Initialize()
    {
        // The command may have changed its user, or outlived the tool. The program must run all the same.
        string? report = null;
        try
        {
            if (Environment.GetEnvironmentVariable(AgentFiles.FolderVariable) is not { } folder)
                return;

            string process = File.ReadAllText("/proc/self/stat").Split(' ')[0];
            report = Path.Combine(folder, $"{process}-{DateTime.UtcNow.Ticks.ToString(CultureInfo.InvariantCulture)}");
            File.WriteAllText(report + AgentFiles.Started, Assembly.GetEntryAssembly()?.GetName().Name);
            if (Environment.Version.Major < OldestRuntime)
                throw new NotSupportedException($"It runs on a .NET older than {OldestRuntime.ToString(CultureInfo.InvariantCulture)}.");

            Assembly agent = new AgentContext().LoadFromAssemblyName(new AssemblyName("Pmc.Net.Agent"));
            ((Action<string>)agent.GetType("PmcNet.Agent.Measurement").GetMethod("Start").CreateDelegate(typeof(Action<string>)))(report);
        }
        catch (Exception e)
        {
            AgentFiles.TryWriteFailure(report, e);
        }
    }

    private sealed class AgentContext : AssemblyLoadContext
    {
        protected override Assembly? Load(AssemblyName assemblyName)
        {
            string path = Path.Combine(Path.GetDirectoryName(typeof(StartupHook).Assembly.Location), assemblyName.Name + ".dll");
            return File.Exists(path) ? LoadFromAssemblyPath(path) : null;
        }
    }
}
