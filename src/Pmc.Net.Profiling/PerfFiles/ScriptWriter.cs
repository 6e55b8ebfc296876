using PmcNet.Interop;
using PmcNet.Profiling.Formats;
using PmcNet.Profiling.Recording;
using PmcNet.Profiling.Symbols;
using static System.FormattableString;

namespace PmcNet.Profiling.PerfFiles;

/// <summary>Writes samples in the default layout of <c>perf script</c>, which many tools read.</summary>
internal sealed class ScriptWriter(SampleReader reader, RecordedSymbols symbols, TextWriter writer)
{
    private const int MostRemembered = 1 << 18;

    private readonly ulong[] _frames = new ulong[FileSample.MaxFrames];
    private readonly Dictionary<Site, string> _lines = [];
    private int _nameWidth;

    /// <summary>Returns the notes.</summary>
    public string[] Write()
    {
        reader.OnLost = (time, count) => writer.Write(Invariant($"# {Stamp(time).TrimStart()}lost {count} records\n"));
        reader.Read(Write);
        return [.. reader.Notes, .. symbols.Gaps, .. symbols.Notes];
    }

    private static string Stamp(long time) => Invariant($"{time / 1_000_000_000,5}.{time % 1_000_000_000 / 1000:D6}: ");

    private void Write(in FileSample sample)
    {
        RecordedEvent e = sample.Event;
        (bool hasStack, bool isTracepoint) = (e.Has(PerfSampleFields.Callchain), e.Attr.Type == PerfType.Tracepoint);
        _nameWidth = _nameWidth > 0 ? _nameWidth : Math.Min(reader.Header.Events.Max(each => each.Name.Length), byte.MaxValue);
        string thread = TextReport.Printable(reader.Tasks.ThreadOf(sample.ProcessId, sample.ThreadId).Name);
        writer.Write(Invariant($"{(hasStack ? thread : thread.PadLeft(16))} {sample.ThreadId,5} "));
        writer.Write(e.Has(PerfSampleFields.Cpu) ? Invariant($"[{sample.Cpu:D3}] ") : "");
        writer.Write(e.Has(PerfSampleFields.Time) ? Stamp(sample.Time) : "");
        writer.Write(isTracepoint ? "" : Invariant($"{sample.Period,10} "));
        writer.Write(TextReport.Printable(e.Name).PadLeft(_nameWidth) + ": ");
        if (!sample.Raw.IsEmpty && isTracepoint)
            writer.Write(TextReport.Printable(e.Tracepoint?.Print(sample.Raw, symbols.NameInKernel) ?? Convert.ToHexString(sample.Raw)));

        int count = sample.CopyFrames(_frames, out int kernelFrames), space = reader.Tasks.SpaceOf(sample.ProcessId);
        for (int i = 0; i < count && (hasStack || !isTracepoint); i++)
        {
            writer.Write(hasStack ? "\n\t" : " ");
            writer.Write(sample.IsOfGuest ? Invariant($"{_frames[i],16:x} [unknown] ([guest])")
                : LineOf(new Site(_frames[i], i < kernelFrames ? Site.Kernel : space)));
        }

        writer.Write(hasStack ? "\n\n" : "\n");
    }

    private string LineOf(Site site)
    {
        if (_lines.TryGetValue(site, out string? known))
            return known;

        bool isKernel = site.Process == Site.Kernel;
        Symbol symbol = isKernel ? symbols.Kernel.Find(site.Address) : symbols.Of(site.Process).Find(site.Address);
        FrameData frame = symbol.Describe();
        string module = isKernel ? frame.Module == "kernel" ? PerfFormat.KernelName : $"[{frame.Module}]"
            : frame is { Kind: FrameKind.Managed, Module: [_, ..] } ? frame.Module + ".dll"
            : reader.Tasks.Sampled[site.Process].Find(site.Address)?.Path ?? "[unknown]";
        string name = symbol.Start == 0 ? "[unknown]" : Invariant($"{frame.Name}+0x{site.Address - symbol.Start:x}");
        string line = TextReport.Printable(Invariant($"{site.Address,16:x} {name} ({module})"));
        if (symbol.Start != 0 && _lines.Count < MostRemembered)
            _lines[site] = line;
        return line;
    }
}
