using System.Text.Json;

namespace PmcNet.Benchmarking;

/// <summary>What the diagnoser, in the host, asks of the engine, which may be in another process.</summary>
/// <param name="Events">The event string.</param>
/// <param name="Backend">Null leaves it to the benchmark process's environment.</param>
/// <param name="AnswerFile">Where to write the <see cref="PerOperation"/> list.</param>
internal sealed record CountRequest(string Events, CountBackend? Backend, string AnswerFile)
{
    public const string Variable = "PMC_BENCHMARK_REQUEST";

    /// <summary>In-process toolchains signal the diagnoser on the thread that then runs the engine.</summary>
    [field: ThreadStatic]
    public static CountRequest? InProcess { get; set; }

    /// <summary>The benchmark, or its iteration's set-up or clean-up, returns something to await.</summary>
    public bool IsAsync { get; init; }

    /// <summary>Null in a launch that the diagnoser does not attend.</summary>
    public static CountRequest? Take()
    {
        (CountRequest? request, InProcess) = (InProcess, null);
        return request ?? (Environment.GetEnvironmentVariable(Variable) is { } text
            ? JsonSerializer.Deserialize<CountRequest>(text) : null);
    }

    public void Answer(PerOperation[] results) => File.WriteAllText(AnswerFile, JsonSerializer.Serialize(results));
}

/// <summary>One event's result for one benchmark.</summary>
/// <param name="Name">As typed.</param>
/// <param name="Meaning">perf's generic name for it, if it has one.</param>
/// <param name="Unit">Empty for a plain count.</param>
internal sealed record PerOperation(string Name, string? Meaning, string Unit)
{
    public double? Value { get; init; }

    public CounterSource Source { get; init; }

    public CountScope Scope { get; init; }

    /// <summary>Why there is no value, or why it is not the whole of the benchmark's work.</summary>
    public string? Caveat { get; init; }

    public bool IsPartial => Value is not null && Caveat is not null;
}
