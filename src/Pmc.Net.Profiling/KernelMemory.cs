using System.Runtime.InteropServices;
using PmcNet.Profiling.Formats;
using PmcNet.Profiling.PerfFiles;
using static System.FormattableString;

namespace PmcNet.Profiling;

/// <summary>The slab allocations that one place in the kernel made.</summary>
/// <param name="Name">The function, and the offset into it.</param>
/// <param name="Allocations">Their number.</param>
/// <param name="BytesRequested">What was asked for.</param>
/// <param name="BytesAllocated">What was given, which is more where sizes are rounded up.</param>
public sealed record KernelCallSite(string Name, long Allocations, long BytesRequested, long BytesAllocated);

/// <summary>The kernel's slab allocations, as <c>perf kmem stat</c> gives them. <see cref="ToString"/> gives a summary.</summary>
public sealed class KernelMemory
{
    private readonly Dictionary<long, (long Count, long Requested, long Allocated)> _sites = [];
    private readonly Dictionary<long, long> _live = [];

    private KernelMemory()
    {
    }

    /// <summary>The number of allocations.</summary>
    public long Allocations { get; private set; }

    /// <summary>Those that asked for another NUMA node than their CPU's.</summary>
    public long CrossNodeAllocations { get; private set; }

    /// <inheritdoc cref="KernelCallSite.BytesRequested"/>
    public long BytesRequested { get; private set; }

    /// <inheritdoc cref="KernelCallSite.BytesAllocated"/>
    public long BytesAllocated { get; private set; }

    /// <summary>How much of that was freed again during the recording.</summary>
    public long BytesFreed { get; private set; }

    /// <summary>The one that allocated most comes first.</summary>
    public IReadOnlyList<KernelCallSite> CallSites { get; private set; } = [];

    /// <summary>What is missing, and why.</summary>
    public IReadOnlyList<string> Notes { get; private set; } = [];

    /// <summary>Starts to record the slab allocator's tracepoints, which needs privilege.</summary>
    /// <param name="path">The perf.data file.</param>
    /// <param name="target">By default the whole system, as for <c>perf kmem record</c>.</param>
    /// <exception cref="PmcException">The tracepoints are refused.</exception>
    public static PerfRecording Record(string path, CountTarget? target = null) => Profiler.Record(
        path, "kmem:kmalloc*,kmem:kfree,kmem:kmem_cache_alloc*,kmem:kmem_cache_free",
        new ProfileOptions { Target = target ?? CountTarget.WholeSystem, CallStacks = false });

    /// <summary>Reads what <see cref="Record"/> or <c>perf kmem record</c> wrote.</summary>
    /// <exception cref="InvalidDataException">The file is damaged, or lacks the tracepoints.</exception>
    public static KernelMemory Load(string path) => SampleReader.With(path, reader =>
    {
        var memory = new KernelMemory();
        reader.Read((in sample) => memory.Add(sample, reader.Header));
        if (!reader.Header.Events.Exists(e => Allocates(e.Tracepoint?.Name)))
        {
            throw new InvalidDataException(
                $"{path} has no slab allocations. pmc kmem record saves them. {string.Join(' ', reader.Notes)}".TrimEnd());
        }

        var symbols = new RecordedSymbols(reader, path, null);
        memory.CallSites =
        [
            .. memory._sites.OrderByDescending(site => site.Value.Allocated).ThenBy(site => site.Key).Select(site => new KernelCallSite(
                symbols.NameInKernel((ulong)site.Key, withOffset: true), site.Value.Count, site.Value.Requested, site.Value.Allocated)),
        ];
        memory.Notes = [.. reader.Notes, .. symbols.Gaps];
        memory._live.Clear();
        return memory;
    });

    /// <summary>Writes the table of call sites, and the totals.</summary>
    /// <param name="writer">Receives the text.</param>
    /// <param name="maxSites">The number of sites to list.</param>
    public void WriteReport(TextWriter writer, int maxSites = int.MaxValue)
    {
        ArgumentNullException.ThrowIfNull(writer);
        ArgumentOutOfRangeException.ThrowIfNegative(maxSites);
        writer.WriteLine($"{"allocated",14} {"requested",14} {"allocations",12} {"wasted",8}  call site");
        foreach (KernelCallSite site in CallSites.Take(maxSites))
        {
            string share = TextReport.Percent(site.BytesAllocated - site.BytesRequested, site.BytesAllocated);
            writer.WriteLine(Invariant(
                $"{site.BytesAllocated,14} {site.BytesRequested,14} {site.Allocations,12} {share,8}  {TextReport.Printable(site.Name)}"));
        }

        long wasted = BytesAllocated - BytesRequested;
        writer.WriteLine(CallSites.Count > maxSites ? Invariant($"({CallSites.Count - maxSites:N0} more){writer.NewLine}") : "");
        writer.WriteLine(Invariant($"Total bytes requested: {BytesRequested}"));
        writer.WriteLine(Invariant($"Total bytes allocated: {BytesAllocated}"));
        writer.WriteLine(Invariant($"Total bytes freed:     {BytesFreed}"));
        writer.WriteLine(Invariant($"Total bytes wasted on internal fragmentation: {wasted}"));
        writer.WriteLine(Invariant($"Internal fragmentation: {100.0 * wasted / Math.Max(BytesAllocated, 1):F6}%"));
        writer.WriteLine(Invariant($"Cross CPU allocations: {CrossNodeAllocations}/{Allocations}"));
        TextReport.WriteNotes(Notes, writer);
    }

    /// <summary>The 20 largest call sites, and the totals.</summary>
    public override string ToString() => TextReport.Capture(writer => WriteReport(writer, 20));

    private static bool Allocates(string? tracepoint) =>
        tracepoint is "kmem:kmalloc" or "kmem:kmalloc_node" or "kmem:kmem_cache_alloc" or "kmem:kmem_cache_alloc_node";

    private void Add(in FileSample sample, PerfHeader header)
    {
        ReadOnlySpan<byte> data = sample.Raw;
        Tracing.TraceFormat? format = sample.Event.Tracepoint;
        if (format?.Name is "kmem:kfree" or "kmem:kmem_cache_free" && _live.Remove(format.Require("ptr").NumberIn(data), out long freed))
            BytesFreed = checked(BytesFreed + freed);
        if (format is null || !Allocates(format.Name))
            return;

        (long requested, long allocated) = (format.Require("bytes_req").NumberIn(data), format.Require("bytes_alloc").NumberIn(data));
        (Allocations, BytesRequested, BytesAllocated) = checked((Allocations + 1, BytesRequested + requested, BytesAllocated + allocated));
        ref var site = ref CollectionsMarshal.GetValueRefOrAddDefault(_sites, format.Require("call_site").NumberIn(data), out _);
        site = (site.Count + 1, site.Requested + requested, site.Allocated + allocated);
        _live[format.Require("ptr").NumberIn(data)] = allocated;
        if (format.Find("node")?.NumberIn(data) is >= 0 and var node && node != (header.Places.ElementAtOrDefault(sample.Cpu)?.Node ?? 0))
            CrossNodeAllocations++;
    }
}
