using System.Collections;
using System.Diagnostics.CodeAnalysis;
using System.Reflection;
using System.Runtime.CompilerServices;
using System.Text.RegularExpressions;

namespace PmcNet.Testing.Scoping;

/// <summary>Recognises a result that only describes work, such as a query, so that the action has not done that work.</summary>
internal static class LazyResult
{
    private const BindingFlags Instance = BindingFlags.Public | BindingFlags.NonPublic | BindingFlags.Instance;

    /// <exception cref="BudgetInconclusiveException">The result has yet to run.</exception>
    public static void Refuse(object? result)
    {
        if ((Describe(result) ?? Within(result)) is var (kind, remedy))
        {
            throw new BudgetInconclusiveException(
                $"The action returns {kind} that has not run, so only building it would be counted. To run it, {remedy}. "
                + "If building it is what you mean, pass it to GC.KeepAlive and return nothing.");
        }
    }

    /// <summary>The result of a task that has completed, or null.</summary>
    public static object? ResultOf(Task? task)
    {
        for (Type? type = task?.GetType(); type is not null; type = type.BaseType)
        {
            if (type.IsGenericType && type.GetGenericTypeDefinition() == typeof(Task<>))
                return Read(task!, type, typeof(Task<>).GetProperty(nameof(Task<>.Result))!);
        }

        return null;
    }

    /// <summary>
    /// Looks one level down. An object may keep other lazy things for later, so of its properties only plain queries count.
    /// </summary>
    [UnconditionalSuppressMessage("Trimming", "IL2075", Justification = "A field that was trimmed holds nothing.")]
    private static (string Kind, string Remedy)? Within(object? result)
    {
        const int MostItems = 4;
        IEnumerable<object?> parts = result switch
        {
            null or string => [],
            ITuple tuple => Enumerable.Range(0, tuple.Length).Select(i => tuple[i]),
            Array or IList when result.GetType() is { IsSZArray: true } or { Name: "List`1" } =>
                ((IList)result).Cast<object?>().Take(MostItems),
            _ => result.GetType().GetFields(Instance)
                .Where(field =>
                    !field.FieldType.IsValueType && (field.IsPublic || field.Name.EndsWith("k__BackingField", StringComparison.Ordinal)))
                .Select(field => field.GetValue(result)).Where(value => value is IEnumerable and IEnumerator),
        };
        return parts.Select(Describe).FirstOrDefault(found => found is not null);
    }

    private static FieldInfo? Field([DynamicallyAccessedMembers(DynamicallyAccessedMemberTypes.NonPublicFields)] Type type, string name) =>
        type.GetField(name, BindingFlags.NonPublic | BindingFlags.Instance);

    // Starting from the generic definition lets the trimmer see which member to keep.
    private static object? Read(object target, Type type, PropertyInfo definition) =>
        ((PropertyInfo)type.GetMemberWithSameMetadataDefinitionAs(definition)).GetValue(target);

    [UnconditionalSuppressMessage("Trimming", "IL2075", Justification = "Nothing can run a result through an interface that was trimmed.")]
    private static (string Kind, string Remedy)? Describe(object? result)
    {
        if (result is MatchCollection)
            return Field(typeof(MatchCollection), "_done")?.GetValue(result) is false ? ("a MatchCollection", "read its Count") : null;
        if (result is null or string or ICollection || result.GetType() is not { IsPrimitive: false } type)
            return null;

        Type[] interfaces = type.GetInterfaces();
        bool Is(Type definition) =>
            Array.Exists(interfaces, known => known.IsGenericType && known.GetGenericTypeDefinition() == definition);
        if (type is { Namespace: "Microsoft.FSharp.Control", Name: "FSharpAsync`1" })
            return ("an F# async", "pass it to Async.StartImmediateAsTask");
        if (Is(typeof(IAsyncEnumerable<>)))
            return ("an IAsyncEnumerable", "use await foreach, or ToListAsync");
        if (result is Task { Status: TaskStatus.Created })
            return ("a task", "call Start");
        if (type.IsGenericType && type.GetGenericTypeDefinition() == typeof(Lazy<>))
        {
            return Read(result, type, typeof(Lazy<>).GetProperty(nameof(Lazy<>.IsValueCreated))!) is false
                ? ("a Lazy", "read its Value")
                : null;
        }

        // The empty sequence of .NET 8 is an iterator too. A lookup and its groups are in LINQ's namespace, and have run.
        bool isQuery = result is IEnumerable && !type.IsValueType && type.Name != "EmptyPartition`1" && (result is IEnumerator
            || Array.Exists(interfaces, known => known.FullName == "System.Linq.IQueryable")
            || (type.Namespace is "System.Linq" or "System.Linq.Parallel" && !Is(typeof(ILookup<,>)) && !Is(typeof(IGrouping<,>)))
            || (type.Namespace?.StartsWith("Microsoft.FSharp.", StringComparison.Ordinal) == true && type.Name.Contains('@')));
        return isQuery ? ("a query or an iterator", "end it with ToList, or loop over it") : null;
    }
}
