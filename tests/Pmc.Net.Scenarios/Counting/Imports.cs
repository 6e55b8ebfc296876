using System.Reflection;
using System.Runtime.InteropServices;
using PmcNet.Profiling;
using PmcNet.Testing;

namespace PmcNet.Scenarios;

/// <summary>The native imports of the libraries, including those that no other scenario reaches.</summary>
internal static class Imports
{
    private const BindingFlags Declared = BindingFlags.DeclaredOnly | BindingFlags.Static | BindingFlags.Public | BindingFlags.NonPublic;

    private static MethodInfo[] All =>
    [
        .. new[] { typeof(Pmc), typeof(Profiler), typeof(Budget) }.SelectMany(type => type.Assembly.GetTypes())
            .SelectMany(type => type.GetMethods(Declared)).Where(method => method.Attributes.HasFlag(MethodAttributes.PinvokeImpl)),
    ];

    [Scenario]
    public static void EveryImportOfLinuxBinds()
    {
        MethodInfo[] imports = Array.FindAll(All, method => method.GetCustomAttribute<DllImportAttribute>().Value != "kernel32.dll");
        Check.That(imports.Length > 30, imports.Length);
        Array.ForEach(imports, Marshal.Prelink);
    }

    [Scenario]
    public static void NoImportIsBoundWhenItsCallerIsCompiled() =>
        Check.Equal("", string.Join(", ", All.Where(method => method.IsDefined(typeof(SuppressGCTransitionAttribute)))));
}
