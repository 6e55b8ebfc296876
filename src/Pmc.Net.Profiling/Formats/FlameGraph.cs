using System.Text.Json;
using PmcNet.Profiling.Symbols;

namespace PmcNet.Profiling.Formats;

internal static class FlameGraph
{
    public static void Write(Profile profile, TextWriter writer) =>
        Write(writer, TextReport.Heading(profile), profile.Unit, profile.Notes, profile.Data.Frames, profile.Data.Stacks, before: null);

    /// <summary>Draws the stacks of both profiles as one tree, in which each node also has its earlier cost.</summary>
    public static void Write(ProfileDiff diff, TextWriter writer, string? title = null)
    {
        // A method is the same in both if its name is, wherever its lines have moved.
        var (names, frames) = (new Numbering<string>(), new List<FrameData>());
        int[] Renumbered(ProfileData data) => Array.ConvertAll(data.Frames, frame =>
        {
            int index = names.IndexOf(WrittenNames.Of(frame.Name));
            if (index == frames.Count)
                frames.Add(frame);
            return index;
        });

        var tree = new StackTree();
        StackNode[] old = diff.Before.Data.Stacks;
        tree.Graft(StackTree.Root, diff.After.Data.Stacks, Renumbered(diff.After.Data));
        int[] places = tree.Graft(StackTree.Root, [.. old.Select(node => node with { Self = 0, Calls = 0 })], Renumbered(diff.Before.Data));
        StackNode[] nodes = tree.ToArray();
        var before = new (long Self, long Calls)[nodes.Length];
        foreach (var (node, place) in old.Zip(places))
            before[place] = (before[place].Self + node.Self, before[place].Calls + node.Calls);

        title ??= $"Before: {TextReport.Heading(diff.Before)}. After: {TextReport.Heading(diff.After)}.";
        Write(writer, title, diff.After.Unit, diff.Notes, frames, nodes, before);
    }

    private static void Write(
        TextWriter writer, string title, string unit, IEnumerable<string> notes, IEnumerable<FrameData> frames, StackNode[] nodes,
        (long Self, long Calls)[]? before)
    {
        ArgumentNullException.ThrowIfNull(writer);
        using var page = new StreamReader(typeof(FlameGraph).Assembly.GetManifestResourceStream("FlameGraph.html")!);

        // The JSON writer escapes < and >, so no name can end the script element. The page shows names only as text.
        string data = JsonText.OfObject(json =>
        {
            json.WriteString("title", title);
            json.WriteString("unit", unit);
            json.WriteArray("notes", notes, json.WriteStringValue);
            json.WriteArray("frames", frames, frame =>
                json.WriteArray(null, [frame.Name, frame.Module, frame.Kind.ToString(), PlaceOf(frame)], json.WriteStringValue));
            json.WriteArray("stacks", nodes, node => Row(json, node.Parent, node.Frame, node.Self, node.Calls));
            if (before is not null)
                json.WriteArray("before", before, node => Row(json, node.Self, node.Calls));
        });
        writer.Write(page.ReadToEnd().Replace("PROFILE", data, StringComparison.Ordinal));
    }

    private static string PlaceOf(FrameData frame) =>
        frame.Source is { } source ? FormattableString.Invariant($"{source.File}:{source.Line}") : "";

    private static void Row(Utf8JsonWriter json, params long[] numbers) => json.WriteArray(null, numbers, json.WriteNumberValue);
}
