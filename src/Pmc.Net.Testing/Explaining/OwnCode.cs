using System.Reflection;
using System.Text.Json;
using PmcNet.Profiling;

namespace PmcNet.Testing.Explaining;

/// <summary>Tells the user's methods from those of the framework, of packages and of this library.</summary>
/// <param name="action">The assembly of the measured action, which is the user's unless it is the framework's.</param>
internal sealed class OwnCode(Assembly action)
{
    private static readonly string[] Ours = ["Pmc.Net", "Pmc.Net.Profiling", "Pmc.Net.Testing"];
    private static readonly Lazy<HashSet<string>> Projects = new(ReadProjects);

    private readonly string? _action =
        action.GetName().Name is { } name && !name.StartsWith("System.", StringComparison.Ordinal) ? name : null;

    public static bool IsOurs(FrameData frame) => Array.Exists(Ours, name => IsIn(frame, name, "PmcNet_"));

    public bool Has(FrameData frame) => !IsOurs(frame)
        && ((_action is not null && IsIn(frame, _action, "")) || (frame.Kind == FrameKind.Managed && Projects.Value.Contains(frame.Module)))
        && !frame.Name.Contains("IL_STUB_", StringComparison.Ordinal);

    // A NativeAOT program is one module, whose symbols begin with their assembly's name.
    private static bool IsIn(FrameData frame, string assembly, string space) => frame.Kind == FrameKind.Managed
        ? frame.Module == assembly
        : frame.Name.StartsWith($"{assembly.Replace('.', '_')}_{space}", StringComparison.Ordinal);

    /// <summary>The build lists which of the program's assemblies came from projects, and which from packages.</summary>
    private static HashSet<string> ReadProjects()
    {
        try
        {
            if (AppContext.GetData("APP_CONTEXT_DEPS_FILES") is not string files)
                return [];

            using JsonDocument deps = JsonDocument.Parse(File.ReadAllText(files.Split(';')[0]));
            JsonElement libraries = deps.RootElement.GetProperty("libraries");
            return
            [
                .. from target in deps.RootElement.GetProperty("targets").EnumerateObject()
                   from library in target.Value.EnumerateObject()
                   where libraries.GetProperty(library.Name).GetProperty("type").GetString() == "project"
                       && library.Value.TryGetProperty("runtime", out _)
                   from file in library.Value.GetProperty("runtime").EnumerateObject()
                   select Path.GetFileNameWithoutExtension(file.Name),
            ];
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException or ArgumentException or JsonException
            or KeyNotFoundException or InvalidOperationException)
        {
            return [];
        }
    }
}
