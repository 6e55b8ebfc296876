using PmcNet.Profiling.Formats;
using PmcNet.Profiling.PerfFiles;

namespace PmcNet.Profiling;

/// <summary>The cost of each method, in one event such as cycles. <see cref="ToString"/> gives a table.</summary>
public sealed class Profile
{
    private const int RowsInSummary = 20;

    internal Profile(ProfileData data)
    {
        Data = data;
        Total = data.Stacks.Sum(node => node.Self);
        HasCalls = data.Stacks.Any(node => node.Calls > 0);
        Methods = [.. CostsOf(data, HasCalls).OrderByDescending(method => method.Self).ThenByDescending(method => method.Total)
            .ThenBy(method => method.Name, StringComparer.Ordinal)];
        int notSampled = Array.IndexOf(data.Frames, Markers.FrameOf(Markers.NotSampled));
        SampledShare = data.IsExact ? 1
            : notSampled < 0 ? null
            : 1 - (double)data.Stacks.Where(node => node.Frame == notSampled).Sum(node => node.Self) / Math.Max(Total, 1);
    }

    /// <summary>The name of the event.</summary>
    public string Event => Data.Event;

    /// <summary>The unit of the costs: <c>ns</c> for a clock, otherwise empty.</summary>
    public string Unit => Data.Unit;

    /// <summary>Whether every instruction was counted. An exact profile has no sampling error.</summary>
    public bool IsExact => Data.IsExact;

    /// <summary>
    /// The events of the whole region, read from the event's counter. The methods' own costs add up to it: each sample weighs as much
    /// as its period, and the events that no sample stands for are listed as the method <c>[not sampled]</c>.
    /// </summary>
    public long Total { get; }

    /// <summary>
    /// The share of <see cref="Total"/> that the samples cover, from 0 to 1. It is 1 for an exact profile. It is null if the profile has no
    /// reading of the counter, in which case the total is only the sum of the samples.
    /// </summary>
    public double? SampledShare { get; }

    /// <summary>Whether an exact profile misses the work of some threads or processes, which <see cref="Notes"/> names.</summary>
    public bool IsPartial => Data.Notes.Any(note => note.StartsWith(Markers.PartialNote, StringComparison.Ordinal));

    /// <summary>Whether the costs come from the model of <see cref="CountBackend.Simulated"/>. The calls are exact even so.</summary>
    public bool IsEstimated => ModelNote is not null;

    /// <summary>The number of samples, or 0 for an exact profile.</summary>
    public long Samples => Data.Samples;

    /// <summary>The number of samples that the kernel had to drop.</summary>
    public long LostSamples => Data.LostSamples;

    /// <summary>Warnings about the profile, such as why names are missing and how to get them.</summary>
    public IReadOnlyList<string> Notes => Data.Notes.AsReadOnly();

    /// <summary>The methods, the costliest first.</summary>
    public IReadOnlyList<MethodCost> Methods { get; }

    internal ProfileData Data { get; }

    internal bool HasCalls { get; }

    /// <summary>Null unless the profile was read from perf.data. It is not saved.</summary>
    internal ThreadCost[]? Threads { get; init; }

    internal string? ModelNote => Array.Find(Data.Notes, note => note.StartsWith(Markers.EstimatedNote, StringComparison.Ordinal));

    /// <summary>
    /// Opens a profile that <see cref="Save"/> wrote, in this release or an earlier one, or a perf.data file. Of several events it gives
    /// the first, with a note that names the others.
    /// </summary>
    /// <exception cref="InvalidDataException">The file is damaged, past a limit, or from a later release.</exception>
    public static Profile Load(string path) => LoadAll(path) switch
    {
        [var only] => only,
        var all => all[0].WithNote($"The file also has samples of {string.Join(", ", all.Skip(1).Select(other => other.Event))}."),
    };

    /// <summary>
    /// Opens a file as <see cref="Load"/> does, and gives a profile for each event that has samples. There is at least one.
    /// </summary>
    /// <param name="path">The file, or a pipe.</param>
    /// <param name="cache">Where to look for binaries that have changed. The default is <see cref="BuildIdCache.Default"/>.</param>
    /// <inheritdoc cref="Load" path="/exception"/>
    public static IReadOnlyList<Profile> LoadAll(string path, BuildIdCache? cache = null)
    {
        using FileStream file = SampleReader.OpenFile(path);
        byte[] start = SavedProfile.ReadStart(file);
        return PerfFormat.Begins(start)
            ? new ProfileReader(new RecordStream(file, path, start), path, cache).Read()
            : [new Profile(SavedProfile.Read(file, path, SavedProfile.MaxBytes, start))];
    }

    /// <summary>Joins profiles of one event, such as those of several processes. Each one's stacks get its key as their root.</summary>
    /// <exception cref="ArgumentException">
    /// There is no profile, a key is empty, or the profiles differ in their event, their architecture or in being exact.
    /// </exception>
    public static Profile Merge(IEnumerable<KeyValuePair<string, Profile>> profiles) => new(ProfileMerger.Merge(profiles));

    /// <summary>Saves the whole profile. An existing file is replaced only once the new one is complete.</summary>
    public void Save(string path) => SavedProfile.Write(Data, path);

    /// <summary>Compares each method's cost with its cost in an earlier profile of the same event.</summary>
    /// <exception cref="ArgumentException">The profiles are of different events.</exception>
    public ProfileDiff Diff(Profile before) => new(before ?? throw new ArgumentNullException(nameof(before)), this);

    /// <summary>The same profile with one more note, which is saved and shown with it.</summary>
    public Profile WithNote(string note)
    {
        ArgumentException.ThrowIfNullOrEmpty(note);
        return new Profile(Data with { Notes = [.. Data.Notes, note] }) { Threads = Threads };
    }

    /// <summary>Writes the table of methods.</summary>
    /// <param name="writer">Receives the text.</param>
    /// <param name="maxMethods">The number of methods to list. The rest are summed in one row.</param>
    public void WriteReport(TextWriter writer, int maxMethods = int.MaxValue) => TextReport.Write(this, writer, maxMethods);

    /// <summary>Adds up the methods' own costs by these keys, the costliest first, as <c>perf report --sort</c> does.</summary>
    /// <exception cref="ArgumentException">A key is a command, a process or a thread, and the profile is not from perf.data.</exception>
    public IReadOnlyList<ProfileGroup> GroupBy(params ProfileKey[] keys) => ProfileGroup.Of(this, keys);

    /// <summary>Writes the table of <see cref="GroupBy"/>.</summary>
    /// <param name="writer">Receives the text.</param>
    /// <param name="keys">The columns.</param>
    /// <param name="maxGroups">The number of groups to list. The rest are summed in one row.</param>
    public void WriteGroups(TextWriter writer, IReadOnlyList<ProfileKey> keys, int maxGroups = int.MaxValue) =>
        TextReport.Write(this, keys, writer, maxGroups);

    /// <summary>
    /// Writes a method's source with the cost of each line. The text is left out if the file has changed since the build.
    /// </summary>
    /// <inheritdoc cref="WriteDisassembly"/>
    public void WriteSource(TextWriter writer, string method) => SourceListing.Write(this, writer, method);

    /// <summary>
    /// Writes a method's machine code with the cost of each instruction, after its source lines if they are known. The code of the 200
    /// costliest methods is kept.
    /// </summary>
    /// <param name="writer">Receives the text.</param>
    /// <param name="method">The method's name, or any part of it that is unique.</param>
    /// <exception cref="ArgumentException">No method matches, or several do.</exception>
    public void WriteDisassembly(TextWriter writer, string method) => Disassembly.Write(this, writer, method);

    /// <summary>Writes a flame graph: one HTML page that needs nothing else, with zoom, search and tooltips.</summary>
    public void WriteFlameGraph(TextWriter writer) => FlameGraph.Write(this, writer);

    /// <summary>Writes a line for each distinct stack: its methods from the outermost, joined by semicolons, and its cost.</summary>
    public void WriteFoldedStacks(TextWriter writer) => StackExports.WriteFolded(Data, writer);

    /// <summary>Writes the profile in speedscope's JSON format.</summary>
    public void WriteSpeedscope(TextWriter writer) => StackExports.WriteSpeedscope(this, writer);

    /// <summary>Writes the profile in the Callgrind format, for KCachegrind and <c>callgrind_annotate</c>.</summary>
    public void WriteCallgrind(TextWriter writer) => Callgrind.Write(this, writer);

    /// <summary>The table of the 20 costliest methods.</summary>
    public override string ToString() => TextReport.Capture(writer => WriteReport(writer, RowsInSummary));

    private static IEnumerable<MethodCost> CostsOf(ProfileData data, bool hasCalls)
    {
        StackNode[] nodes = data.Stacks;
        (long[] totals, bool[] outermost) = (StackTree.Totals(nodes), StackTree.Outermost(nodes, data.Frames.Length));
        var sums = new (long Self, long Total, long Calls)[data.Frames.Length];
        for (int i = 0; i < nodes.Length; i++)
        {
            ref var sum = ref sums[nodes[i].Frame];
            sum = (sum.Self + nodes[i].Self, sum.Total + (outermost[i] ? totals[i] : 0), sum.Calls + nodes[i].Calls);
        }

        return sums.Select((sum, i) => new MethodCost(i, data.Frames[i], sum.Self, sum.Total, hasCalls ? sum.Calls : null))
            .Where(method => method.Total != 0);
    }
}
