using System.Runtime.CompilerServices;

namespace PmcNet.Instrumentation.Translation;

/// <summary>
/// The code in this namespace runs wherever the thread happens to be: inside malloc, the JIT or the GC, with no transition.
/// So it uses nothing but pointers, primitives and itself: no object, static field, exception, P/Invoke or framework call,
/// and no copy of a struct, for which the JIT may call a helper. It is compiled before its first use and never again,
/// and coverage tools are told to leave it alone. A test walks its IL to hold it to this.
/// </summary>
internal static class Anywhere
{
    public const MethodImplOptions Compiled = MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining;
}
