namespace PmcNet.Testing.Hosting;

/// <summary>Turns a budget that this machine cannot count into a skip of the test, if the project asks for that.</summary>
internal static class Skipping
{
    /// <summary>xunit v3 takes any exception whose message begins so as a skip. build/XunitSkips.cs teaches v2 the same.</summary>
    private const string XunitMark = "$XunitDynamicSkip$";

    private const string MSTestSkip = "Microsoft.VisualStudio.TestTools.UnitTesting.AssertInconclusiveException";

    public static Exception CannotCount(string reason)
    {
        if (!Settings.SkipsWhereUnsupported)
            return Inconclusive($"{reason} To skip budgets on such machines, set PmcSkipWhereUnsupported in the test project.");
        if (Settings.IsCi && !Settings.SkipsOnCi)
            return Inconclusive($"{reason} On CI that is a failure, unless the test project also sets PmcSkipOnCi.");

        string message = "The budget is skipped. " + reason;
        return TestFrameworks.Create("TUnit.Core,", "TUnit.Core.Exceptions.SkipTestException", message)
            ?? (IsXunit ? new BudgetInconclusiveException(XunitMark, message) : null)
            ?? TestFrameworks.Create("nunit.framework,", "NUnit.Framework.IgnoreException", message)
            ?? TestFrameworks.Create("MSTest.TestFramework,", MSTestSkip, message)
            ?? TestFrameworks.Create("Microsoft.VisualStudio.TestPlatform.TestFramework,", MSTestSkip, message)
            ?? Inconclusive(reason);
    }

    private static bool IsXunit => TestFrameworks.Find("xunit.", "Xunit.FactAttribute") is not null;

    private static BudgetInconclusiveException Inconclusive(string reason) => new(reason);
}
