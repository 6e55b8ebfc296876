using static System.FormattableString;

namespace PmcNet.Profiling.Formats;

/// <summary>The formats of other tools, which list each stack in full.</summary>
internal static class StackExports
{
    public static void WriteFolded(ProfileData data, TextWriter writer)
    {
        ArgumentNullException.ThrowIfNull(writer);

        // The format has no escapes, so a semicolon in a name becomes a full-width semicolon.
        string[] names = Array.ConvertAll(data.Frames, frame => TextReport.Printable(frame.Name).Replace(';', '\uFF1B'));
        foreach (var (frames, cost) in Stacks(data))
            writer.Write(Invariant($"{string.Join(';', frames.Select(frame => names[frame]))} {cost}\n"));
    }

    public static void WriteSpeedscope(Profile profile, TextWriter writer)
    {
        ArgumentNullException.ThrowIfNull(writer);
        var stacks = Stacks(profile.Data).ToList();
        writer.Write(JsonText.OfObject(json =>
        {
            json.WriteString("$schema", "https://www.speedscope.app/file-format-schema.json");
            json.WriteString("exporter", "Pmc.Net");
            json.WriteString("name", profile.Event);
            json.WriteStartObject("shared");
            json.WriteArray("frames", profile.Data.Frames, frame =>
            {
                json.WriteStartObject();
                json.WriteString("name", frame.Name);
                json.WriteString("file", frame.Module);
                json.WriteEndObject();
            });
            json.WriteEndObject();

            json.WriteStartArray("profiles");
            json.WriteStartObject();
            json.WriteString("type", "sampled");
            json.WriteString("name", profile.Event);
            json.WriteString("unit", profile.Unit == "ns" ? "nanoseconds" : "none");
            json.WriteNumber("startValue", 0);
            json.WriteNumber("endValue", profile.Total);
            json.WriteArray("samples", stacks, stack => json.WriteArray(null, stack.Frames, json.WriteNumberValue));
            json.WriteArray("weights", stacks, stack => json.WriteNumberValue(stack.Cost));
            json.WriteEndObject();
            json.WriteEndArray();
        }));
    }

    private static IEnumerable<(Stack<int> Frames, long Cost)> Stacks(ProfileData data)
    {
        for (int leaf = 0; leaf < data.Stacks.Length; leaf++)
        {
            if (data.Stacks[leaf].Self == 0)
                continue;
            Stack<int> frames = [];
            for (int node = leaf; node >= 0; node = data.Stacks[node].Parent)
                frames.Push(data.Stacks[node].Frame);
            yield return (frames, data.Stacks[leaf].Self);
        }
    }
}
