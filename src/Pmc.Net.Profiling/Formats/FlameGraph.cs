namespace PmcNet.Profiling.Formats;

internal static class FlameGraph
{
    public static void Write(Profile profile, TextWriter writer)
    {
        ArgumentNullException.ThrowIfNull(writer);
        using var page = new StreamReader(typeof(FlameGraph).Assembly.GetManifestResourceStream("FlameGraph.html")!);

        // The JSON writer escapes < and >, so no name can end the script element. The page shows names only as text.
        string data = JsonText.OfObject(json =>
        {
            json.WriteString("title", TextReport.Heading(profile));
            json.WriteString("unit", profile.Unit);
            json.WriteArray("notes", profile.Notes, json.WriteStringValue);
            json.WriteArray("frames", profile.Data.Frames, frame =>
                json.WriteArray(null, [frame.Name, frame.Module, frame.Kind.ToString()], json.WriteStringValue));
            json.WriteArray("stacks", profile.Data.Stacks, node =>
                json.WriteArray<long>(null, [node.Parent, node.Frame, node.Self], json.WriteNumberValue));
        });
        writer.Write(page.ReadToEnd().Replace("PROFILE", data, StringComparison.Ordinal));
    }
}
