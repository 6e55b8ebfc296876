using PmcNet.Counting;
using PmcNet.Interop;
using PmcNet.Profiling.PerfFiles;
using PmcNet.Profiling.Recording;
using PmcNet.Profiling.Symbols;
using static System.FormattableString;

namespace PmcNet.Profiling;

/// <summary>A perf.data file that is being written. See <see cref="Profiler.Record"/>.</summary>
public sealed class PerfRecording : IDisposable
{
    private readonly object _stopping = new();
    private readonly AddressSpaces _spaces = new();
    private readonly PerfFileWriter _file;
    private readonly SampleFileWriter _writer;
    private readonly SamplingSession _sampling;
    private readonly string[] _firstNotes;
    private bool _hasStopped;

    /// <param name="path">The file.</param>
    /// <param name="events">What is sampled.</param>
    /// <param name="options">The target and the rate.</param>
    /// <param name="switchesNote">If there is one, each switch of a thread is recorded too, and the file keeps the note.</param>
    internal PerfRecording(string path, string events, ProfileOptions options, string? switchesNote = null)
    {
        ArgumentException.ThrowIfNullOrEmpty(path);
        bool hasUserAddresses = options.CallStacks || (switchesNote is null && CountingHost.PlanFor(events, CountOptions.Default).Set.Events
            .Any(e => e.Parts is not [{ Type: PerfType.Tracepoint }]));
        _firstNotes = switchesNote is null ? [] : [switchesNote];

        // An earlier file stays until the events are open.
        string temporary = ReplacedFile.TemporaryBeside(path);
        _file = new PerfFileWriter(temporary);
        _writer = new SampleFileWriter(_file, _spaces) { WantsSwitches = switchesNote is not null };
        try
        {
            if (hasUserAddresses)
                _spaces.ListenTo(options.Target);
            _sampling = RawSampling.Start(events, options, _writer, _writer.Apply);
            File.Move(temporary, path, overwrite: true);
        }
        catch
        {
            _sampling?.Dispose();
            Release();
            File.Delete(temporary);
            throw;
        }
    }

    /// <summary>Completes when the process or command that is recorded has ended, or the file cannot be written.</summary>
    public Task TargetEnded => _sampling.Completion;

    /// <summary>The samples so far, of all events.</summary>
    public long Samples => _writer.Samples;

    /// <summary>Once it has stopped, the number of samples that the kernel had to drop.</summary>
    public long LostSamples { get; private set; }

    /// <summary>Once it has stopped, warnings, such as why names are missing.</summary>
    public IReadOnlyList<string> Notes { get; private set; } = [];

    /// <summary>Once it has stopped, the files in <c>/tmp</c> from which perf takes managed names. Pmc.Net does not need them.</summary>
    public IReadOnlyList<string> PerfMaps { get; private set; } = [];

    /// <summary>Stops recording and completes the file. Further calls do nothing.</summary>
    /// <exception cref="IOException">The file could not be written. What it holds can still be read.</exception>
    public void Stop()
    {
        lock (_stopping)
        {
            if (_hasStopped)
                return;
            _hasStopped = true;
            try
            {
                Complete(_sampling.Stop());
            }
            finally
            {
                Release();
            }
        }
    }

    /// <summary>Does as <see cref="Stop"/> does, but does not report that the file could not be written.</summary>
    public void Dispose()
    {
        try
        {
            Stop();
        }
        catch (IOException)
        {
            // A reader of the file is told that it was never finished.
        }
    }

    private void Release()
    {
        _spaces.Dispose();
        _file.Dispose();
    }

    private void Complete(SamplingSummary summary)
    {
        Dictionary<(int Process, long Began), MethodList> methods = _writer.ListMethods();
        var section = new ManagedSection([.. _firstNotes, .. summary.Notes], methods);
        _writer.Finish(section);

        List<string> notes = [.. section.Notes], maps = [];
        foreach (var ((process, _), list) in methods.OrderByDescending(each => each.Key.Began).DistinctBy(each => each.Key.Process))
        {
            if (list.Gap is not null)
                notes.Add(Invariant($"Managed methods of process {process} lack names. {list.Gap}"));
            try
            {
                if (list.Methods.Count > 0)
                    maps.Add(PerfMap.Publish(process, list));
            }
            catch (Exception e) when (e is IOException or UnauthorizedAccessException)
            {
                notes.Add($"{PerfMap.PathOf(process)} was not written, so perf may lack managed names. {e.Message}");
            }
        }

        (LostSamples, Notes, PerfMaps) = (summary.Lost, notes.AsReadOnly(), maps.AsReadOnly());
    }
}
