using PmcNet.Testing.Measuring;
using PmcNet.Testing.Results;

namespace PmcNet.Testing;

/// <summary>Asserts what code costs in counted events, which vary far less between runs than times do.</summary>
/// <remarks>
/// The action is run many times, so it must do the same each time: use the form with a set-up for work that changes its input.
/// Work that it hands to other threads is counted too, and a task that it returns is waited for. Where that is not possible, or no
/// exact count is available, the result is <see cref="BudgetInconclusiveException"/> and never a pass.
/// </remarks>
/// <example><code>Budget.Instructions(atMost: 5_000, () => Parse("1 + 2"));</code></example>
public static partial class Budget
{
    private const string InstructionsEvent = "instructions";
    private const string AllocatedBytesEvent = "allocated_bytes";
    private const string CyclesEvent = "cycles";

    /// <summary>Asserts that one run of the action executes at most the given number of user-mode instructions.</summary>
    /// <param name="atMost">The budget.</param>
    /// <param name="action">The code. Return what it computes, or the JIT may drop the computation.</param>
    /// <param name="options">How to measure.</param>
    /// <exception cref="BudgetExceededException">The action costs more than the budget.</exception>
    /// <exception cref="BudgetInconclusiveException">The cost could not be measured reliably.</exception>
    public static BudgetResult Instructions(long atMost, Action action, BudgetOptions? options = null) =>
        Enforce(InstructionsEvent, atMost, Workload.Of(action), options);

    /// <inheritdoc cref="Instructions(long, Action, BudgetOptions?)"/>
    public static BudgetResult Instructions<TResult>(long atMost, Func<TResult> action, BudgetOptions? options = null) =>
        Enforce(InstructionsEvent, atMost, Workload.Of(action), options);

    /// <summary>As <see cref="Instructions(long, Action, BudgetOptions?)"/>, with an uncounted set-up before each run.</summary>
    public static BudgetResult Instructions<TInput>(
        long atMost, Func<TInput> setup, Action<TInput> action, BudgetOptions? options = null) =>
        Enforce(InstructionsEvent, atMost, Workload.Of(setup, action), options);

    /// <inheritdoc cref="Instructions{TInput}(long, Func{TInput}, Action{TInput}, BudgetOptions?)"/>
    public static BudgetResult Instructions<TInput, TResult>(
        long atMost, Func<TInput> setup, Func<TInput, TResult> action, BudgetOptions? options = null) =>
        Enforce(InstructionsEvent, atMost, Workload.Of(setup, action), options);

    /// <summary>
    /// Asserts that one run of the action takes at most the given number of cycles on the machine of
    /// <see cref="CountBackend.Simulated"/>. Unlike instructions, they show cache misses, mispredictions and long copies.
    /// </summary>
    /// <inheritdoc cref="Instructions(long, Action, BudgetOptions?)"/>
    public static BudgetResult EstimatedCycles(long atMost, Action action, BudgetOptions? options = null) =>
        Enforce(CyclesEvent, atMost, Workload.Of(action), Simulating(options));

    /// <inheritdoc cref="EstimatedCycles(long, Action, BudgetOptions?)"/>
    public static BudgetResult EstimatedCycles<TResult>(long atMost, Func<TResult> action, BudgetOptions? options = null) =>
        Enforce(CyclesEvent, atMost, Workload.Of(action), Simulating(options));

    /// <summary>
    /// As <see cref="EstimatedCycles(long, Action, BudgetOptions?)"/>, with a set-up before each run. The model does not see the set-up.
    /// </summary>
    public static BudgetResult EstimatedCycles<TInput>(
        long atMost, Func<TInput> setup, Action<TInput> action, BudgetOptions? options = null) =>
        Enforce(CyclesEvent, atMost, Workload.Of(setup, action), Simulating(options));

    /// <inheritdoc cref="EstimatedCycles{TInput}(long, Func{TInput}, Action{TInput}, BudgetOptions?)"/>
    public static BudgetResult EstimatedCycles<TInput, TResult>(
        long atMost, Func<TInput> setup, Func<TInput, TResult> action, BudgetOptions? options = null) =>
        Enforce(CyclesEvent, atMost, Workload.Of(setup, action), Simulating(options));

    /// <summary>Asserts that one run of the action allocates at most the given number of bytes of managed memory.</summary>
    /// <inheritdoc cref="Instructions(long, Action, BudgetOptions?)"/>
    public static BudgetResult AllocatedBytes(long atMost, Action action, BudgetOptions? options = null) =>
        Enforce(AllocatedBytesEvent, atMost, Workload.Of(action), options);

    /// <inheritdoc cref="AllocatedBytes(long, Action, BudgetOptions?)"/>
    public static BudgetResult AllocatedBytes<TResult>(long atMost, Func<TResult> action, BudgetOptions? options = null) =>
        Enforce(AllocatedBytesEvent, atMost, Workload.Of(action), options);

    /// <summary>
    /// As <see cref="Instructions(long, Action, BudgetOptions?)"/>, for any one event, such as <c>branches</c> or <c>page-faults</c>.
    /// </summary>
    /// <exception cref="EventSyntaxException">The event is malformed or unknown.</exception>
    public static BudgetResult Event(string name, long atMost, Action action, BudgetOptions? options = null) =>
        Enforce(name, atMost, Workload.Of(action), options);

    /// <inheritdoc cref="Event(string, long, Action, BudgetOptions?)"/>
    public static BudgetResult Event<TResult>(string name, long atMost, Func<TResult> action, BudgetOptions? options = null) =>
        Enforce(name, atMost, Workload.Of(action), options);

    /// <summary>As <see cref="Event(string, long, Action, BudgetOptions?)"/>, with an uncounted set-up before each run.</summary>
    public static BudgetResult Event<TInput>(
        string name, long atMost, Func<TInput> setup, Action<TInput> action, BudgetOptions? options = null) =>
        Enforce(name, atMost, Workload.Of(setup, action), options);

    /// <inheritdoc cref="Event{TInput}(string, long, Func{TInput}, Action{TInput}, BudgetOptions?)"/>
    public static BudgetResult Event<TInput, TResult>(
        string name, long atMost, Func<TInput> setup, Func<TInput, TResult> action, BudgetOptions? options = null) =>
        Enforce(name, atMost, Workload.Of(setup, action), options);

    /// <summary>
    /// Asserts that one action executes at most a multiple of another's instructions, or of its <see cref="BudgetOptions.Event"/>.
    /// </summary>
    /// <param name="reference">The action to compare with.</param>
    /// <param name="candidate">The action under test.</param>
    /// <param name="atMostRatio">The budget, as a multiple of the reference's cost.</param>
    /// <param name="options">How to measure.</param>
    /// <exception cref="BudgetExceededException">The candidate costs more.</exception>
    /// <exception cref="BudgetInconclusiveException">The costs could not be measured reliably.</exception>
    public static BudgetComparison Compare(Action reference, Action candidate, double atMostRatio = 1, BudgetOptions? options = null) =>
        Compare(Workload.Of(reference), Workload.Of(candidate), atMostRatio, options);

    /// <inheritdoc cref="Compare(Action, Action, double, BudgetOptions?)"/>
    public static BudgetComparison Compare<TReference, TCandidate>(
        Func<TReference> reference, Func<TCandidate> candidate, double atMostRatio = 1, BudgetOptions? options = null) =>
        Compare(Workload.Of(reference), Workload.Of(candidate), atMostRatio, options);

    private static BudgetOptions Simulating(BudgetOptions? options) => options?.Backend is null or CountBackend.Simulated
        ? (options ?? BudgetOptions.Default) with { Backend = CountBackend.Simulated }
        : throw new ArgumentException(
            $"Estimated cycles are simulated, and the options have the backend {options.Backend}.", nameof(options));

    private static BudgetResult Enforce(string eventName, long atMost, Workload workload, BudgetOptions? options)
    {
        ArgumentOutOfRangeException.ThrowIfNegative(atMost);
        var file = new ResultFile(eventName, workload) { Limit = atMost };
        return file.Keep(() =>
        {
            using var measurer = new Measurer(eventName, options);
            Measurement measured = file.Measured = measurer.Measure(workload)[0];
            Verdict.Require(measured, new Allowance(atMost, atMost, "budget", "If the cost is intended, raise the budget."));
            return measured.Result;
        });
    }

    private static BudgetComparison Compare(Workload reference, Workload candidate, double atMostRatio, BudgetOptions? options)
    {
        if (!(atMostRatio > 0) || double.IsInfinity(atMostRatio))
            throw new ArgumentOutOfRangeException(nameof(atMostRatio), atMostRatio, "The ratio must be a positive number.");

        string eventName = options?.Event ?? InstructionsEvent;
        var file = new ResultFile(eventName, candidate);
        return file.Keep(() =>
        {
            using var measurer = new Measurer(eventName, options);
            Measurement[] both = measurer.Measure(reference, candidate);
            if (both[0].Build.Coverage is { } coverage)
                throw new BudgetInconclusiveException(coverage);

            long limit = (long)Math.Min(both[0].Result.Measured * atMostRatio, long.MaxValue / 2);
            (file.Measured, file.Limit) = (both[1], limit);
            Verdict.Require(both[1], new Allowance(limit, limit, "budget", "If the cost is intended, raise the ratio.")
            {
                Basis = FormattableString.Invariant($"{atMostRatio} times the reference's {both[0].Result.Measured:N0}"),
                Noise = (long)Math.Min(both[0].Result.Figures.Noise * atMostRatio, long.MaxValue / 4),
            });
            return new BudgetComparison(both[0].Result, both[1].Result);
        });
    }
}
