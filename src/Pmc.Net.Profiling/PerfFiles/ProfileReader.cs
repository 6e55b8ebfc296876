using System.Runtime.InteropServices;
using PmcNet.Interop;
using PmcNet.Profiling.Formats;
using PmcNet.Profiling.Recording;
using static System.FormattableString;

namespace PmcNet.Profiling.PerfFiles;

/// <summary>Adds up a recording's samples into a profile for each event. Memory follows the number of distinct stacks.</summary>
internal sealed class ProfileReader(RecordStream stream, string path, BuildIdCache? cache)
{
    public const int MaxNodes = 1 << 26;

    private const int UsualMaxFrames = 127;

    private readonly SampleReader _reader = new(stream);
    private readonly Dictionary<RecordedEvent, Sums> _events = [];
    private readonly ulong[] _frames = new ulong[FileSample.MaxFrames];
    private long _nodes;

    /// <summary>In the order of the file's events. Those with no sample are left out, unless none has any.</summary>
    /// <exception cref="InvalidDataException">The file is damaged, or is no recording of samples.</exception>
    public Profile[] Read()
    {
        _reader.Read(Add);
        List<RecordedEvent> all = _reader.Header.Events, sampled = all.FindAll(_events.ContainsKey);
        if (sampled.Count == 0)
        {
            sampled.Add(all.Find(e => e.Attr.SamplePeriod != 0) ?? throw new InvalidDataException(all.Count == 0
                ? $"{path} describes no event. {string.Join(' ', _reader.Notes)}".TrimEnd()
                : $"{path} holds counts and no samples. Show it with pmc stat report."));
        }

        var symbols = new RecordedSymbols(_reader, path, cache);
        return [.. sampled.Select(e => Build(e, _events.GetValueOrDefault(e) ?? new Sums(), symbols, sampled))];
    }

    private void Add(in FileSample sample)
    {
        Sums sums = CollectionsMarshal.GetValueRefOrAddDefault(_events, sample.Event, out _) ??= new Sums();
        (sums.Samples, sums.Total) = (sums.Samples + 1, checked(sums.Total + sample.Period));
        int count = sample.CopyFrames(_frames, out int kernelFrames), space = _reader.Tasks.SpaceOf(sample.ProcessId);
        int known = sums.Tree.Nodes.Length;
        Site leaf = sample.IsOfGuest ? sums.Tree.Label("[guest]") : new Site(_frames[0], kernelFrames > 0 ? Site.Kernel : space);

        // Nothing marks a stack as cut, so one that reaches the limit is taken to be.
        bool isCut = count > 1 && count == (sample.Event.Attr.SampleMaxStack is > 0 and var limit ? limit : UsualMaxFrames);
        sums.CutCost += isCut ? sample.Period : 0;
        if (sample.IsOfGuest)
            sums.Tree.AddCost(sums.Tree.Child(AddressTree.Root, leaf), sample.Period);
        else
            sums.Tree.Add(_frames.AsSpan(0, count), kernelFrames, space, sample.Period, isCut);

        ref var place = ref CollectionsMarshal.GetValueRefOrAddDefault(
            sums.Places, new ThreadAt(_reader.Tasks.ThreadOf(sample.ProcessId, sample.ThreadId), leaf), out bool exists);
        place = (place.Samples + 1, place.Cost + sample.Period);
        if ((_nodes += sums.Tree.Nodes.Length - known + (exists ? 0 : 1)) > MaxNodes)
            throw new FormatException($"its distinct stacks have more than the {MaxNodes} frames that can be read");
    }

    private Profile Build(RecordedEvent e, Sums sums, RecordedSymbols symbols, List<RecordedEvent> sampled)
    {
        // The generic name has no modifiers, so that the profile can be compared with one of our own.
        string name = e.GenericName is { } generic && sampled.Count(other => other.GenericName == generic) == 1 ? generic : e.Name;
        ProfileData description = ProfileBuilder.Describe(name, e.IsClock ? "ns" : "");
        var builder = new ProfileBuilder(symbols.Of) { OpenKernel = () => symbols.Kernel };
        ProfileData data = builder.Build(sums.Tree, description with
        {
            Architecture = _reader.Header.Architecture switch
            {
                "x86_64" => "x64",
                "aarch64" => "arm64",
                var other => other ?? description.Architecture,
            },
            Samples = sums.Samples,
            LostSamples = Math.Max(_reader.LostSamplesOf(e), sampled.Count == 1 ? _reader.LostRecords : 0),
            Notes = [.. _reader.Notes, .. NotesOf(e, sums)],
        }).Data;

        ThreadCost[] threads =
        [
            .. from place in sums.Places
               group place.Value by (place.Key.Thread, Frame: builder.FrameOf(place.Key.Site)) into same
               let thread = same.Key.Thread
               select new ThreadCost(
                   thread.ProcessId, _reader.Tasks.NameOf(thread.ProcessId), thread.Id, thread.Name, same.Key.Frame,
                   same.Sum(each => each.Samples), same.Sum(each => each.Cost)),
        ];
        return new Profile(data with { Notes = [.. data.Notes, .. symbols.Notes] }) { Threads = threads };
    }

    private static IEnumerable<string> NotesOf(RecordedEvent e, Sums sums)
    {
        if (sums.Samples == 0)
            yield return "The recording has no samples.";
        if (e.Has(PerfSampleFields.UserStack))
            yield return "Its user stacks were recorded for DWARF unwinding, which Pmc.Net does not do. Record with --call-graph fp.";
        if (sums.CutCost > 0)
        {
            yield return Invariant($"{TextReport.Percent(sums.CutCost, sums.Total)} of the total has call stacks that the kernel cut. ")
                + $"They are listed under {Markers.CutStacks}. Raise kernel.perf_event_max_stack.";
        }
    }

    private sealed class Sums
    {
        public long Samples, Total, CutCost;

        public AddressTree Tree { get; } = new();

        public Dictionary<ThreadAt, (long Samples, long Cost)> Places { get; } = [];
    }

    private readonly record struct ThreadAt(RecordedThread Thread, Site Site)
    {
        // Hashing the thread's name for each sample would be slow.
        public override int GetHashCode() => HashCode.Combine(Thread.Id, Site.Address);
    }
}
