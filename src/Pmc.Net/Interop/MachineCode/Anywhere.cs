using System.Runtime.CompilerServices;

namespace PmcNet.Interop;

/// <summary>
/// The rule for the translator and its assembler. They run wherever the thread happens to be: inside malloc, the JIT or the GC, with
/// no transition to managed code. So they use only pointers, primitives and each other: no object, static field, exception, P/Invoke or
/// framework call, and no copy of a struct, for which the JIT may call a helper. They are compiled before their first use and never
/// again, and are excluded from code coverage, which would add calls. A test checks their IL.
/// </summary>
internal static class Anywhere
{
    public const MethodImplOptions Compiled = MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining;

    /// <summary>
    /// For methods that are tiny or seldom run, where optimising would cost the first region more than it ever saves. The JIT obeys
    /// NoOptimization. AggressiveOptimization stays because it rules out ReadyToRun code, which binds its calls lazily.
    /// </summary>
    public const MethodImplOptions Unoptimized = Compiled | MethodImplOptions.NoOptimization;
}
