using System.Reflection;
using System.Runtime.CompilerServices;
using PmcNet.Perf;

namespace PmcNet.Testing.Measuring;

/// <summary>Wraps a user's action of any signature. <see cref="Invoke"/> is compiled once, so its own cost never changes.</summary>
internal abstract class Workload(Delegate action)
{
    /// <summary>An action that does nothing, for measuring the cost of the call itself.</summary>
    public static Workload Empty { get; } = new Plain(new Nothing().Run);

    public MethodInfo Method => action.Method;

    public GrowthWatch Growth { get; } = new();

    /// <summary>What the last call returned, until it is finished.</summary>
    public virtual object? Result => null;

    public static Workload Of(Action action) => new Plain(Checked(action));

    public static Workload Of<TResult>(Func<TResult> action) => new Returning<TResult>(Checked(action));

    public static Workload Of<TInput>(Func<TInput> setup, Action<TInput> action) => new Given<TInput>(Checked(setup), Checked(action));

    public static Workload Of<TInput, TResult>(Func<TInput> setup, Func<TInput, TResult> action) =>
        new GivenReturning<TInput, TResult>(Checked(setup), Checked(action));

    public virtual void SetUp()
    {
    }

    public abstract void Invoke();

    /// <summary>Releases the last run's input and result. Returns the result if it is a task.</summary>
    public virtual Task? Finish() => null;

    private static T Checked<T>(T? action, [CallerArgumentExpression(nameof(action))] string name = "")
        where T : Delegate => action ?? throw new ArgumentNullException(name);

    private static Task? Release<T>(ref T? result)
    {
        // Boxing a number would be garbage between the calls.
        object? taken = typeof(T).IsPrimitive ? null : result;
        result = default;
        return taken switch
        {
            Task<Task> nested => nested.Unwrap(),
            Task task => task,
            ValueTask task => task.AsTask(),
            _ when typeof(T).IsGenericType && typeof(T).GetGenericTypeDefinition() == typeof(ValueTask<>) =>
                (Task?)AsTaskOf(typeof(T)).Invoke(taken, null),
            _ => null,
        };
    }

    // Starting from the generic definition lets the trimmer see which method to keep.
    private static MethodInfo AsTaskOf(Type valueTask) =>
        (MethodInfo)valueTask.GetMemberWithSameMetadataDefinitionAs(typeof(ValueTask<>).GetMethod(nameof(ValueTask.AsTask))!);

    private sealed class Nothing
    {
        [MethodImpl(CalibratedPath.Fixed)]
        [System.Diagnostics.CodeAnalysis.SuppressMessage("Performance", "CA1822", Justification = "A lambda is an instance method too.")]
        public void Run()
        {
        }
    }

    private sealed class Plain(Action run) : Workload(run)
    {
        private readonly Action _run = run;

        [MethodImpl(CalibratedPath.Fixed)]
        public override void Invoke()
        {
            _run();

            // Prevents a tail call, so that this wrapper costs the same as the others.
            GC.KeepAlive(this);
        }
    }

    private sealed class Returning<TResult>(Func<TResult> run) : Workload(run)
    {
        private readonly Func<TResult> _run = run;
        private TResult? _result;

        public override object? Result => _result;

        [MethodImpl(CalibratedPath.Fixed)]
        public override void Invoke() => _result = _run();

        public override Task? Finish() => Release(ref _result);
    }

    private sealed class Given<TInput>(Func<TInput> setup, Action<TInput> run) : Workload(run)
    {
        private readonly Action<TInput> _run = run;
        private TInput? _input;

        public override void SetUp() => _input = setup();

        [MethodImpl(CalibratedPath.Fixed)]
        public override void Invoke()
        {
            _run(_input!);
            GC.KeepAlive(this);
        }

        public override Task? Finish()
        {
            _input = default;
            return null;
        }
    }

    private sealed class GivenReturning<TInput, TResult>(Func<TInput> setup, Func<TInput, TResult> run) : Workload(run)
    {
        private readonly Func<TInput, TResult> _run = run;
        private TInput? _input;
        private TResult? _result;

        public override object? Result => _result;

        public override void SetUp() => _input = setup();

        [MethodImpl(CalibratedPath.Fixed)]
        public override void Invoke() => _result = _run(_input!);

        public override Task? Finish()
        {
            _input = default;
            return Release(ref _result);
        }
    }
}
