using System.Diagnostics.CodeAnalysis;
using System.Reflection;
using System.Runtime.CompilerServices;

namespace PmcNet.Counting;

/// <summary>
/// The window is the library's own code between the snapshot that opens a region and the one that closes it. Its length is
/// calibrated once, so it must never change: every method in it is either <see cref="Fixed"/> or <see cref="Inlined"/>,
/// and it calls nothing of the framework but intrinsics, since tiered compilation would replace that code later.
/// </summary>
internal static class Window
{
    public const MethodImplOptions Fixed = MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining;

    public const MethodImplOptions Inlined = MethodImplOptions.AggressiveInlining;

    /// <summary>
    /// Compiles a type's <see cref="Fixed"/> methods now. A first call inside an instrumented region would have the JIT itself
    /// translated, which takes as long as all the rest of a first use.
    /// </summary>
    public static void Compile(
        [DynamicallyAccessedMembers(DynamicallyAccessedMemberTypes.PublicMethods | DynamicallyAccessedMemberTypes.NonPublicMethods)]
        Type type)
    {
        const BindingFlags Own = BindingFlags.DeclaredOnly | BindingFlags.Public | BindingFlags.NonPublic | BindingFlags.Instance;
        foreach (MethodInfo method in type.GetMethods(Own))
        {
            // A virtual method is passed over until it has been given an entry point.
            if (method.MethodImplementationFlags.HasFlag(MethodImplAttributes.AggressiveOptimization)
                && method.MethodHandle.GetFunctionPointer() != 0)
            {
                RuntimeHelpers.PrepareMethod(method.MethodHandle);
            }
        }
    }
}

/// <summary>The ways into and out of a region. Each has a share of the overhead of its own.</summary>
internal enum Edge
{
    Start,
    Resume,
    AfterRead,
    Stop,
    Pause,
    BeforeRead,
    Dispose,
}
