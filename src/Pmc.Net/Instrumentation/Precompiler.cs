using System.Diagnostics.CodeAnalysis;
using System.Reflection;
using System.Runtime.CompilerServices;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>
/// Compiles the translator before it runs, as <see cref="Anywhere"/> demands. Under NativeAOT this does nothing. It is not skipped by a
/// feature switch, since PublishAot sets those under the JIT too.
/// </summary>
internal static class Precompiler
{
    private const DynamicallyAccessedMemberTypes Methods =
        DynamicallyAccessedMemberTypes.PublicMethods | DynamicallyAccessedMemberTypes.NonPublicMethods;

    private static int s_hasStarted;

    /// <summary>The translator is a third of what the first region compiles, so another core starts on it from the other end.</summary>
    /// <param name="afterwards">What else that thread is to compile. It is not run if the thread does not start now.</param>
    public static void StartOnAnotherCore(Action? afterwards = null)
    {
        if (Interlocked.Exchange(ref s_hasStarted, 1) != 0 || Environment.ProcessorCount == 1)
            return;

        BackgroundThread.TryStart("Pmc.Net compiler", () =>
        {
            CompileTranslator(backwards: true);
            afterwards?.Invoke();
        });
    }

    public static void CompileTranslator(bool backwards)
    {
        MethodInfo[] methods =
        [
            .. MethodsOf(typeof(X64Assembler)), .. MethodsOf(typeof(X64Operands)), .. MethodsOf(typeof(ThreadStubs)),
            .. MethodsOf(typeof(SystemCalls)), .. MethodsOf(typeof(SignalHandler)), .. MethodsOf(typeof(PatchWatch)),
            .. MethodsOf(typeof(CodeCache)), .. MethodsOf(typeof(CodeClassifier)), .. MethodsOf(typeof(MapsReader)),
            .. MethodsOf(typeof(Decoder)), .. MethodsOf(typeof(Emitter)), .. MethodsOf(typeof(TraceBuilder)),
            .. MethodsOf(typeof(Dispatcher)), .. MethodsOf(typeof(Tool)), .. MethodsOf(typeof(CountingTool)),
            .. MethodsOf(typeof(SamplingTool)), .. MethodsOf(typeof(CacheMemory)), .. MethodsOf(typeof(Births)),
        ];
        for (int i = 0; i < methods.Length; i++)
            RuntimeHelpers.PrepareMethod(methods[backwards ? methods.Length - 1 - i : i].MethodHandle);
    }

    public static void CompileCallTrees() =>
        Compile([.. MethodsOf(typeof(CallTree)), .. MethodsOf(typeof(CallTreeTool)), .. MethodsOf(typeof(CallStack))]);

    public static void CompileSimulation() => Compile(
    [
        .. MethodsOf(typeof(SimulationTool)), .. MethodsOf(typeof(RunRecorder)), .. MethodsOf(typeof(EventRecorder)),
        .. MethodsOf(typeof(EffectDecoder)), .. MethodsOf(typeof(ReplayCompiler)), .. MethodsOf(typeof(X64Extras)),
        .. MethodsOf(typeof(Weights)), .. MethodsOf(typeof(Model)), .. MethodsOf(typeof(MemoryModel)), .. MethodsOf(typeof(BranchModel)),
        .. MethodsOf(typeof(FirstTouch)), .. MethodsOf(typeof(Replay)), .. MethodsOf(typeof(IrregularAccesses)),
    ]);

    public static void CompileFollowers() => Compile([.. MethodsOf(typeof(Follower)), .. MethodsOf(typeof(JoinHandler))]);

    public static void Compile(MethodInfo[] methods) =>
        Array.ForEach(methods, method => RuntimeHelpers.PrepareMethod(method.MethodHandle));

    public static MethodInfo[] MethodsOf([DynamicallyAccessedMembers(Methods)] Type type) =>
        type.GetMethods(
            BindingFlags.DeclaredOnly | BindingFlags.Public | BindingFlags.NonPublic | BindingFlags.Static | BindingFlags.Instance);
}
