using System.Collections;
using System.Globalization;
using static PmcNet.Testing.Hosting.TestFrameworks;

namespace PmcNet.Testing.Hosting;

/// <summary>The test that is running, as its framework tells it. xunit v2 and MSTest before 4.1 do not tell.</summary>
/// <param name="Id">The same for this test alone, while the process lives.</param>
/// <param name="Class">The full name of its class.</param>
/// <param name="Method">The name of its method.</param>
/// <param name="Values">The arguments of its case.</param>
internal sealed record RunningTest(object Id, string Class, string Method, object?[] Values)
{
    private const int LongestArguments = 200, MostItems = 100, DeepestItems = 3;

    public static RunningTest? Current => OfXunit() ?? OfNUnit() ?? OfMSTest() ?? OfTUnit();

    /// <summary>The arguments in brackets, or nothing. Frameworks shorten them, and follow the locale, so they are written here.</summary>
    public string Arguments
    {
        get
        {
            string text = string.Join(", ", Values.Where(value => value is not CancellationToken).Select(value => Write(value, 0)));
            if (text.Length <= LongestArguments)
                return text.Length == 0 ? "" : $"({text})";

            int kept = char.IsHighSurrogate(text[LongestArguments - 1]) ? LongestArguments - 1 : LongestArguments;
            return $"({text[..kept]}... {FileNames.HashOf(text)})";
        }
    }

    public string FullName => $"{Class}.{Method}{Arguments}";

    private static RunningTest? OfXunit() => Get(Find("xunit.v3.core,", "Xunit.TestContext"), "Current") is { } context
        ? Of(Get(context, "Test", "UniqueID"), Get(context, "TestClass", "TestClassName"), Get(context, "TestMethod", "MethodName"),
            Get(context, "Test", "TestMethodArguments"))
        : null;

    private static RunningTest? OfNUnit() =>
        Get(Find("nunit.framework,", "NUnit.Framework.TestContext"), "CurrentContext", "Test") is { } test
        && Get(test, "MethodName") is not "AdhocTestMethod"
            ? Of(Get(test, "ID"), Get(test, "ClassName"), Get(test, "MethodName"), Get(test, "Arguments"))
            : null;

    private static RunningTest? OfMSTest()
    {
        object? context = Get(Find("MSTest.TestFramework", "Microsoft.VisualStudio.TestTools.UnitTesting.TestContext"), "Current");
        object? method = Get(context, "TestName"), values = Get(context, "TestData");
        return Of(values ?? method, Get(context, "FullyQualifiedTestClassName"), method, values);
    }

    private static RunningTest? OfTUnit() =>
        Get(Find("TUnit.Core,", "TUnit.Core.TestContext"), "Current", "Metadata", "TestDetails") is { } test
            ? Of(Get(test, "TestId"), (Get(test, "ClassType") as Type)?.FullName, Get(test, "MethodName"), Get(test, "TestMethodArguments"))
            : null;

    private static RunningTest? Of(object? id, object? type, object? method, object? values) =>
        id is not null && type is string className && method is string name
            ? new((id, className), className, name, values as object?[] ?? [])
            : null;

    private static string Write(object? value, int depth) => value switch
    {
        null => "null",
        string text => $"\"{text}\"",
        IFormattable number => number.ToString(value is DateTime or DateTimeOffset ? "O" : null, CultureInfo.InvariantCulture),
        ICollection items when depth < DeepestItems =>
            $"[{string.Join(", ", items.Cast<object?>().Take(MostItems).Select(item => Write(item, depth + 1)))}"
            + (items.Count > MostItems ? FormattableString.Invariant($" of {items.Count}]") : "]"),
        _ => WriteInvariantly(value),
    };

    private static string WriteInvariantly(object value)
    {
        CultureInfo culture = CultureInfo.CurrentCulture;
        try
        {
            CultureInfo.CurrentCulture = CultureInfo.InvariantCulture;
            return value.ToString() ?? "";
        }
        finally
        {
            CultureInfo.CurrentCulture = culture;
        }
    }
}
