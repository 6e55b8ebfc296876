using System.Diagnostics.CodeAnalysis;
using System.Reflection;

namespace PmcNet.Testing.Hosting;

/// <summary>Reaches whichever test framework is loaded, by reflection, since the package references none.</summary>
[UnconditionalSuppressMessage("Trimming", "IL2026", Justification = "Without a member that was trimmed, the framework counts as unknown.")]
[UnconditionalSuppressMessage("Trimming", "IL2070", Justification = "The same.")]
[UnconditionalSuppressMessage("Trimming", "IL2075", Justification = "The same.")]
internal static class TestFrameworks
{
    /// <summary>A type of an assembly that is loaded already, or null.</summary>
    public static Type? Find(string assembly, string type)
    {
        foreach (Assembly loaded in AppDomain.CurrentDomain.GetAssemblies())
        {
            if (loaded.FullName?.StartsWith(assembly, StringComparison.Ordinal) == true && loaded.GetType(type) is { } found)
                return found;
        }

        return null;
    }

    /// <summary>Follows a path of properties from an object, or from a type's statics. Null if any is missing or fails.</summary>
    public static object? Get(object? from, params string[] path)
    {
        try
        {
            for (int i = 0; i < path.Length && from is not null; i++)
            {
                from = from is Type type && i == 0
                    ? type.GetProperty(path[0])?.GetValue(null)
                    : PropertyOf(from.GetType(), path[i])?.GetValue(from);
            }

            return from;
        }
        catch (Exception e) when (e is TargetInvocationException or AmbiguousMatchException or TargetException)
        {
            return null;
        }
    }

    /// <summary>An exception of a framework's own type, or null.</summary>
    public static Exception? Create(string assembly, string type, string message) =>
        Find(assembly, type)?.GetConstructor([typeof(string)])?.Invoke([message]) as Exception;

    /// <summary>Whether a method of this name, in a type or one around it, has parameters and an attribute that supplies them.</summary>
    public static bool HasCases(Type? type, string method)
    {
        const BindingFlags All = BindingFlags.Public | BindingFlags.NonPublic | BindingFlags.Static | BindingFlags.Instance;
        static bool IsTest(CustomAttributeData attribute) =>
            attribute.AttributeType.Name is var name
                && (name.Contains("Theory", StringComparison.Ordinal) || name.Contains("Test", StringComparison.Ordinal));
        return type is not null && (HasCases(type.DeclaringType, method) || Array.Exists(
            type.GetMethods(All), known => known.Name == method && known.GetParameters().Length > 0 && known.CustomAttributes.Any(IsTest)));
    }

    private static PropertyInfo? PropertyOf(Type type, string name) =>
        Array.Find(type.GetProperties(), property => property.Name == name)
        ?? type.GetInterfaces().Select(contract => contract.GetProperty(name)).FirstOrDefault(property => property is not null);
}
