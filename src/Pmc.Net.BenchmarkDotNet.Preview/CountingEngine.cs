using BenchmarkDotNet.Engines;
using BenchmarkDotNet.Reports;
using static BenchmarkDotNet.Helpers.AwaitHelper;

namespace PmcNet.Benchmarking;

/// <summary>Runs the stock engine and then the counted passes.</summary>
/// <remarks>
/// The stock engine ends with the global clean-up, so that is put off until the passes are done, or until the next global set-up where
/// memory randomization repeats the two. BenchmarkDotNet's own ConfigureAwait brings each continuation back to the benchmark's thread.
/// </remarks>
internal sealed class CountingEngine : IEngine
{
    private readonly EngineParameters _parameters;
    private readonly CountRequest _request;
    private readonly Func<ValueTask> _setUp, _cleanUp;
    private bool _isCleanupDue;

    public CountingEngine(EngineParameters parameters, CountRequest request)
    {
        (_parameters, _request, _setUp, _cleanUp) = (parameters, request, parameters.GlobalSetupAction, parameters.GlobalCleanupAction);
        parameters.GlobalSetupAction = async () =>
        {
            await CleanUpIfDue().ConfigureAwait();
            await _setUp().ConfigureAwait();
        };
        parameters.GlobalCleanupAction = () =>
        {
            _isCleanupDue = true;
            return default;
        };
    }

    public async ValueTask<RunResults> RunAsync()
    {
        RunResults results;
        try
        {
            results = await new EngineFactory().Create(_parameters).RunAsync().ConfigureAwait();
            if (results.Workload is [.., Measurement last])
                _request.Answer(await CountAsync(last).ConfigureAwait());
        }
        catch
        {
            await CleanUpAfterFailure().ConfigureAwait();
            throw;
        }

        await CleanUpIfDue().ConfigureAwait();
        return results;
    }

    /// <summary>
    /// The passes block, and the benchmark's thread must stay free to run the continuations of async code. Synchronous code stays on
    /// that thread, since it may keep state there.
    /// </summary>
    private Task<PerOperation[]> CountAsync(Measurement timed)
    {
        PerOperation[] Count() => new BlockingHarness(_parameters).Count(timed, _request);
        return _request.IsAsync
            ? Task.Factory.StartNew(Count, CancellationToken.None, TaskCreationOptions.LongRunning, TaskScheduler.Default)
            : Task.FromResult(Count());
    }

    private ValueTask CleanUpIfDue()
    {
        (bool isDue, _isCleanupDue) = (_isCleanupDue, false);
        return isDue ? _cleanUp() : default;
    }

    /// <summary>As in the stock engine, a second exception must not hide the benchmark's.</summary>
    private async ValueTask CleanUpAfterFailure()
    {
        try
        {
            await CleanUpIfDue().ConfigureAwait();
        }
        catch (Exception e)
        {
            _parameters.Host.SendError($"The global clean-up failed too: {e}");
        }
    }
}
