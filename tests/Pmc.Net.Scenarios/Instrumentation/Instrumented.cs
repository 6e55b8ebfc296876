using System.Runtime.CompilerServices;
using PmcNet.Counting;
using PmcNet.Instrumentation;
using PmcNet.Interop;

namespace PmcNet.Scenarios;

internal static class Instrumented
{
    public static CountOptions Options { get; } = new() { Backend = CountBackend.Instrumented };

    /// <summary>The calling thread's code cache.</summary>
    public static InstrumentedThread Thread
    {
        get
        {
            Check.Equal(null, CountingThread.Current.TryInstrument(out InstrumentedThread thread));
            return thread;
        }
    }

    public static void Require() => Check.SkipUnless(ThisMachine.CanInstrument, ThisMachine.NoInstrumentation);

    [MethodImpl(MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining)]
    public static CounterReading Count(Func<long> work, out long result, string events = "instr")
    {
        using var region = Pmc.StartCount(events, Options);
        result = work();
        return region.StopCount();
    }

    /// <summary>What a routine executes more than one that only returns.</summary>
    public static (long Instructions, long Branches) CountBeyondReturn(Routine routine, long argument, out long result)
    {
        using var empty = new Routine((a, _) => a.ret());
        CounterReading reading = CountCall(routine, argument, out result), baseline = CountCall(empty, 0, out _);
        return (reading[0].Value - baseline[0].Value, reading[1].Value - baseline[1].Value);
    }

    /// <summary>Sends the calling thread the runtime's suspension signal as fast as it can take it, until disposed.</summary>
    public static IDisposable SignalStorm() => new Storm(Libc.GetThreadId());

    [MethodImpl(MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining)]
    private static unsafe CounterReading CountCall(Routine routine, long argument, out long result)
    {
        // As managed code, so that no transition's slow path can be counted.
        var call = (delegate*<long, long>)routine.Address;
        using var region = Pmc.StartCount("instr,branches", Options);
        result = call(argument);
        return region.StopCount();
    }

    private sealed class Storm : IDisposable
    {
        private readonly Thread _sender;
        private volatile bool _over;

        public unsafe Storm(int target)
        {
            const int SignalThread = 234;
            int signal = Installation.Process->ActivationSignal;
            _sender = new Thread(() =>
            {
                while (!_over)
                {
                    Libc.syscall(SignalThread, Environment.ProcessId, target, signal, 0, 0);
                    System.Threading.Thread.SpinWait(500);
                }
            });
            _sender.Start();
        }

        public void Dispose()
        {
            _over = true;
            _sender.Join();
        }
    }
}
