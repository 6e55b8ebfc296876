using System.Diagnostics.CodeAnalysis;
using System.Reflection;
using System.Runtime.CompilerServices;

namespace PmcNet.Perf;

/// <summary>
/// The calibrated path is the library's own code between the snapshot that opens a region and the one that closes it. Its length is
/// calibrated once, so it must never change: every method in it is either <see cref="Fixed"/> or <see cref="Inlined"/>, and it calls
/// nothing of the framework but intrinsics, since tiered compilation would replace that code later.
/// </summary>
internal static class CalibratedPath
{
    public const MethodImplOptions Fixed = MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining;

    public const MethodImplOptions Inlined = MethodImplOptions.AggressiveInlining;

    public const DynamicallyAccessedMemberTypes Methods =
        DynamicallyAccessedMemberTypes.PublicMethods | DynamicallyAccessedMemberTypes.NonPublicMethods;

    /// <summary>
    /// Compiles a type's <see cref="Fixed"/> methods now. A first call inside an instrumented region would have the JIT itself
    /// translated, which takes as long as all the rest of a first use.
    /// </summary>
    public static void Compile([DynamicallyAccessedMembers(Methods)] Type type)
    {
        const BindingFlags Own = BindingFlags.DeclaredOnly | BindingFlags.Public | BindingFlags.NonPublic | BindingFlags.Instance;
        foreach (MethodInfo method in type.GetMethods(Own))
        {
            // PrepareMethod skips a virtual method that has no entry point yet. GetFunctionPointer creates one.
            if (method.MethodImplementationFlags.HasFlag(MethodImplAttributes.AggressiveOptimization)
                && method.MethodHandle.GetFunctionPointer() != 0)
            {
                RuntimeHelpers.PrepareMethod(method.MethodHandle);
            }
        }
    }
}
