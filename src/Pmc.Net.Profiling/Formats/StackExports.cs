using System.Text.Json;
using static System.FormattableString;

namespace PmcNet.Profiling.Formats;

/// <summary>The formats of other tools, which list each stack in full.</summary>
internal static class StackExports
{
    public static void WriteFolded(ProfileData data, TextWriter writer)
    {
        ArgumentNullException.ThrowIfNull(writer);

        // The format has no escapes, so a semicolon in a name becomes its full-width twin.
        string[] names = Array.ConvertAll(data.Frames, frame => TextReport.Printable(frame.Name).Replace(';', '\uFF1B'));
        foreach (var (frames, cost) in Stacks(data))
            writer.Write(Invariant($"{string.Join(';', frames.Select(frame => names[frame]))} {cost}\n"));
    }

    public static void WriteSpeedscope(Profile profile, TextWriter writer)
    {
        ArgumentNullException.ThrowIfNull(writer);
        var stacks = Stacks(profile.Data).ToList();
        writer.Write(JsonSerializer.Serialize(new Dictionary<string, object>
        {
            ["$schema"] = "https://www.speedscope.app/file-format-schema.json",
            ["exporter"] = "Pmc.Net",
            ["name"] = profile.Event,
            ["shared"] = new { frames = profile.Data.Frames.Select(frame => new { name = frame.Name, file = frame.Module }) },
            ["profiles"] = new[]
            {
                new
                {
                    type = "sampled",
                    name = profile.Event,
                    unit = profile.Unit == "ns" ? "nanoseconds" : "none",
                    startValue = 0,
                    endValue = profile.Total,
                    samples = stacks.Select(stack => stack.Frames),
                    weights = stacks.Select(stack => stack.Cost),
                },
            },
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
