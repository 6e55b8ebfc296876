using System.Runtime.CompilerServices;
using PmcNet.Testing.Baselines;
using PmcNet.Testing.Measuring;
using PmcNet.Testing.Results;

namespace PmcNet.Testing;

public static partial class Budget
{
    /// <summary>Asserts that the action executes as many instructions as are recorded in a file beside the test.</summary>
    /// <remarks>
    /// A missing baseline is recorded, except on CI, where it fails. <c>PMC_UPDATE_BASELINES=1</c> records all baselines again.
    /// There is a baseline for each architecture, instruction-set level, runtime and configuration. It also holds the system calls and
    /// the allocated bytes, and fails when they clearly rise. <see cref="BudgetOptions.Event"/> chooses another event, which has a
    /// baseline of its own.
    /// </remarks>
    /// <param name="action">The code. Return what it computes, or the JIT may drop the computation.</param>
    /// <param name="tolerance">How far the cost may lie from the baseline, either way, as a fraction of it.</param>
    /// <param name="options">How to measure.</param>
    /// <param name="name">The baseline's name, by default the calling method's, with the arguments of the test's case.</param>
    /// <param name="sourceFile">The baselines of <c>Tests.cs</c> are in <c>Tests.baselines</c>.</param>
    /// <param name="sourceLine">Used to detect two calls that share a name.</param>
    /// <exception cref="BudgetExceededException">The action costs more than the baseline allows.</exception>
    /// <exception cref="BaselineException">It costs less, the baseline is missing on CI, or the file cannot be used.</exception>
    /// <exception cref="BudgetInconclusiveException">The cost could not be measured reliably.</exception>
    public static BudgetResult MatchesBaseline(
        Action action, double tolerance = 0.01, BudgetOptions? options = null,
        [CallerMemberName] string name = "", [CallerFilePath] string sourceFile = "", [CallerLineNumber] int sourceLine = 0) =>
        Match(Workload.Of(action), options, new BaselineCheck(name, sourceFile, sourceLine, tolerance, options?.Event));

    /// <inheritdoc cref="MatchesBaseline(Action, double, BudgetOptions?, string, string, int)"/>
    public static BudgetResult MatchesBaseline<TResult>(
        Func<TResult> action, double tolerance = 0.01, BudgetOptions? options = null,
        [CallerMemberName] string name = "", [CallerFilePath] string sourceFile = "", [CallerLineNumber] int sourceLine = 0) =>
        Match(Workload.Of(action), options, new BaselineCheck(name, sourceFile, sourceLine, tolerance, options?.Event));

    /// <summary>
    /// As <see cref="MatchesBaseline(Action, double, BudgetOptions?, string, string, int)"/>, with an uncounted set-up before each run.
    /// </summary>
    public static BudgetResult MatchesBaseline<TInput>(
        Func<TInput> setup, Action<TInput> action, double tolerance = 0.01, BudgetOptions? options = null,
        [CallerMemberName] string name = "", [CallerFilePath] string sourceFile = "", [CallerLineNumber] int sourceLine = 0) =>
        Match(Workload.Of(setup, action), options, new BaselineCheck(name, sourceFile, sourceLine, tolerance, options?.Event));

    /// <inheritdoc cref="MatchesBaseline{TInput}(Func{TInput}, Action{TInput}, double, BudgetOptions?, string, string, int)"/>
    public static BudgetResult MatchesBaseline<TInput, TResult>(
        Func<TInput> setup, Func<TInput, TResult> action, double tolerance = 0.01, BudgetOptions? options = null,
        [CallerMemberName] string name = "", [CallerFilePath] string sourceFile = "", [CallerLineNumber] int sourceLine = 0) =>
        Match(Workload.Of(setup, action), options, new BaselineCheck(name, sourceFile, sourceLine, tolerance, options?.Event));

    private static BudgetResult Match(Workload workload, BudgetOptions? options, BaselineCheck check)
    {
        string eventName = options?.Event ?? InstructionsEvent;
        var file = new ResultFile(eventName, workload) { Check = check };
        return file.Keep(() =>
        {
            using var measurer = new Measurer(eventName, options);
            return check.Apply(file.Measured = measurer.Measure(workload)[0], BaselinePolicy.FromEnvironment());
        });
    }
}
