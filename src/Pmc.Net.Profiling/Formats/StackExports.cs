using System.Text;
using System.Text.Json;
using static System.FormattableString;

namespace PmcNet.Profiling.Formats;

/// <summary>The formats of other tools.</summary>
internal static class StackExports
{
    // Up to this many frames in all, speedscope gets each stack in full. Beyond that it gets each node once.
    private const int MostFramesListed = 1_000_000;

    public static void WriteFolded(ProfileData data, TextWriter writer)
    {
        ArgumentNullException.ThrowIfNull(writer);

        // The format has no escapes, so a semicolon in a name becomes a full-width semicolon.
        string[] names = Array.ConvertAll(data.Frames, frame => TextReport.Printable(frame.Name).Replace(';', '\uFF1B'));
        var stack = new StringBuilder();
        foreach (var (node, enters) in StackTree.Walk(data.Stacks))
        {
            var (parent, frame, self, _) = data.Stacks[node];
            string separator = parent == StackTree.Root ? "" : ";";
            if (!enters)
            {
                stack.Length -= separator.Length + names[frame].Length;
                continue;
            }

            stack.Append(separator).Append(names[frame]);
            if (self > 0)
                writer.Write(Invariant($"{stack} {self}\n"));
        }
    }

    public static void WriteSpeedscope(Profile profile, TextWriter writer)
    {
        ArgumentNullException.ThrowIfNull(writer);
        StackNode[] nodes = profile.Data.Stacks;
        bool isSmall = FramesInAllStacks(nodes) <= MostFramesListed;
        writer.Write(JsonText.OfObject(json =>
        {
            json.WriteString("$schema", "https://www.speedscope.app/file-format-schema.json");
            json.WriteString("exporter", "Pmc.Net");
            json.WriteString("name", profile.Event + (profile.IsEstimated ? " (estimated, simulated)" : ""));
            json.WriteStartObject("shared");
            json.WriteArray("frames", profile.Data.Frames, frame =>
            {
                json.WriteStartObject();
                json.WriteString("name", frame.Name);
                json.WriteString("file", frame.Source?.File ?? frame.Module);
                if (frame.Source is not null)
                    json.WriteNumber("line", frame.Source.Line);
                json.WriteEndObject();
            });
            json.WriteEndObject();

            json.WriteStartArray("profiles");
            json.WriteStartObject();
            json.WriteString("type", isSmall ? "sampled" : "evented");
            json.WriteString("name", profile.Event + (profile.IsEstimated ? " (estimated, simulated)" : ""));
            json.WriteString("unit", profile.Unit == "ns" ? "nanoseconds" : "none");
            json.WriteNumber("startValue", 0);
            json.WriteNumber("endValue", profile.Total);
            if (isSmall)
                WriteSamples(json, nodes);
            else
                WriteEvents(json, nodes);
            json.WriteEndObject();
            json.WriteEndArray();
        }));
    }

    private static long FramesInAllStacks(StackNode[] nodes)
    {
        long sum = 0, depth = 0;
        foreach (var (node, enters) in StackTree.Walk(nodes))
        {
            depth += enters ? 1 : -1;
            sum += enters && nodes[node].Self > 0 ? depth : 0;
        }

        return sum;
    }

    private static void WriteSamples(Utf8JsonWriter json, StackNode[] nodes)
    {
        StackNode[] leaves = Array.FindAll(nodes, node => node.Self > 0);
        json.WriteArray("samples", leaves, leaf =>
        {
            Stack<int> frames = new([leaf.Frame]);
            for (int node = leaf.Parent; node != StackTree.Root; node = nodes[node].Parent)
                frames.Push(nodes[node].Frame);
            json.WriteArray(null, frames, json.WriteNumberValue);
        });
        json.WriteArray("weights", leaves, leaf => json.WriteNumberValue(leaf.Self));
    }

    private static void WriteEvents(Utf8JsonWriter json, StackNode[] nodes)
    {
        long spent = 0;
        json.WriteArray("events", StackTree.Walk(nodes), step =>
        {
            json.WriteStartObject();
            json.WriteString("type", step.Enters ? "O" : "C");
            json.WriteNumber("frame", nodes[step.Node].Frame);
            json.WriteNumber("at", spent);
            json.WriteEndObject();
            spent += step.Enters ? nodes[step.Node].Self : 0;
        });
    }
}
