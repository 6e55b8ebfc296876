using System.Reflection;
using System.Runtime.CompilerServices;
using PmcNet.HandOffs;
using PmcNet.Testing.Scoping;
using static PmcNet.Instrumentation.Precompiler;

namespace PmcNet.Testing.Measuring;

/// <summary>Has another core compile what a process's first budget is about to run, while the first opens the counters.</summary>
internal static class HeadStart
{
    private static readonly object Compiling = new();
    private static volatile bool s_isOver;

    public static void Begin() => StartOnAnotherCore(afterwards: () =>
    {
        MethodInfo[] methods =
        [
            .. MethodsOf(typeof(ScopeChoice)), .. MethodsOf(typeof(HandOffWatch)),
            .. MethodsOf(typeof(Series)), .. MethodsOf(typeof(Figures)), .. MethodsOf(typeof(CostPerCall)),
            .. MethodsOf(typeof(BuildTraits)), .. MethodsOf(typeof(Measurer)),
        ];
        foreach (MethodInfo method in methods)
        {
            lock (Compiling)
            {
                if (!s_isOver && !method.ContainsGenericParameters)
                    RuntimeHelpers.PrepareMethod(method.MethodHandle);
            }
        }
    });

    /// <summary>Once this returns, that thread compiles nothing more, so it cannot be taken for the action's work.</summary>
    public static void End()
    {
        s_isOver = true;
        lock (Compiling)
        {
        }
    }
}
