using PmcNet.Profiling.Symbols;
using static System.FormattableString;

namespace PmcNet.Profiling.Formats;

/// <summary>Writes the Callgrind format, which KCachegrind and callgrind_annotate read.</summary>
internal sealed class Callgrind(Profile profile, TextWriter writer)
{
    private const string Unknown = "???";

    private readonly Numbering<string> _modules = new(), _files = new(), _functions = new();

    public static void Write(Profile profile, TextWriter writer)
    {
        ArgumentNullException.ThrowIfNull(writer);
        new Callgrind(profile, writer).WriteAll();
    }

    /// <summary>A name is spelled out once and then goes by its number. That also lets it begin with a parenthesis.</summary>
    private static string Compressed(Numbering<string> known, string? name)
    {
        name = string.IsNullOrWhiteSpace(name) ? Unknown : TextReport.Printable(name);
        int count = known.Count, index = known.IndexOf(name);
        return index < count ? Invariant($"({index + 1})") : Invariant($"({index + 1}) {name}");
    }

    private void WriteAll()
    {
        ProfileData data = profile.Data;
        Line("# callgrind format\nversion: 1\ncreator: Pmc.Net");
        IEnumerable<string> changed = data.Frames.Select(frame => frame.Source).OfType<SourceData>()
            .DistinctBy(source => (source.File, source.Sha256)).Where(source => SourceText.Of(source).HasChanged)
            .Select(source => $"{source.File} has changed since the build, so its lines may have moved.");
        foreach (string note in data.Notes.Concat(changed).Prepend(TextReport.Heading(profile)))
            Line("desc: Note: " + TextReport.Printable(note));

        // An event's name is one word there.
        string name = string.Concat(data.Event.Select(c => char.IsAsciiLetterOrDigit(c) ? c : '_'));
        Line(Invariant($"positions: line\nevents: {(name is [>= 'A', ..] ? name : "event" + name)}\nsummary: {profile.Total}"));

        ILookup<int, LineCost> lines = LineTable.Of(data).ToLookup(line => line.Frame);
        foreach (MethodCost method in profile.Methods)
        {
            Line("");
            WriteNames(data.Frames[method.Frame], "ob", "fl", "fn");
            long rest = method.Self;
            foreach (LineCost line in lines[method.Frame].Where(line => line.Callee == LineCost.Itself))
            {
                Line(Invariant($"{line.Line} {Math.Min(line.Cost, rest)}"));
                rest -= Math.Min(line.Cost, rest);
            }

            Line(Invariant($"0 {rest}"));
            foreach (LineCost call in lines[method.Frame].Where(line => line.Callee != LineCost.Itself))
            {
                // Readers take the cost of no calls for the caller's own, so calls that were not counted are written as one.
                WriteNames(data.Frames[call.Callee], "cob", "cfi", "cfn");
                Line(Invariant($"calls={Math.Max(call.Calls, 1)} {data.Frames[call.Callee].Source?.Line ?? 0}\n{call.Line} {call.Cost}"));
            }
        }
    }

    private void WriteNames(FrameData frame, string module, string file, string function)
    {
        Line($"{module}={Compressed(_modules, frame.Module)}");
        Line($"{file}={Compressed(_files, frame.Source?.File)}");
        Line($"{function}={Compressed(_functions, frame.Name)}");
    }

    private void Line(string text) => writer.Write(text + "\n");
}
