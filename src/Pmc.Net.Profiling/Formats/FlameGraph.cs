using System.Text.Json;

namespace PmcNet.Profiling.Formats;

internal static class FlameGraph
{
    public static void Write(Profile profile, TextWriter writer)
    {
        ArgumentNullException.ThrowIfNull(writer);
        using var page = new StreamReader(typeof(FlameGraph).Assembly.GetManifestResourceStream("FlameGraph.html")!);

        // The serialiser escapes < and >, so no name can end the script element; the page only ever draws names as text.
        string data = JsonSerializer.Serialize(new
        {
            title = TextReport.Heading(profile),
            unit = profile.Unit,
            notes = profile.Notes,
            frames = profile.Data.Frames.Select(frame => new[] { frame.Name, frame.Module, frame.Kind.ToString() }),
            stacks = profile.Data.Stacks.Select(node => new[] { node.Parent, node.Frame, node.Self }),
        });
        writer.Write(page.ReadToEnd().Replace("PROFILE", data, StringComparison.Ordinal));
    }
}
