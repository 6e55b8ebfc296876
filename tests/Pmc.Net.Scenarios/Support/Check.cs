using System.Runtime.CompilerServices;

namespace PmcNet.Scenarios;

/// <summary>Assertions for scenarios, which run where a test framework would be too slow to start.</summary>
internal static class Check
{
    public static void That(bool condition, object detail = null, [CallerArgumentExpression(nameof(condition))] string text = "")
    {
        if (!condition)
            throw new InvalidOperationException($"not true: {text} {detail}");
    }

    public static void Equal<T>(T expected, T actual, [CallerArgumentExpression(nameof(actual))] string text = "")
    {
        if (!EqualityComparer<T>.Default.Equals(expected, actual))
            throw new InvalidOperationException($"{text} is {actual}, not {expected}");
    }

    public static void Near(double expected, double actual, double tolerance, [CallerArgumentExpression(nameof(actual))] string text = "")
    {
        Console.WriteLine($"  {text} = {actual} (expected {expected} +/- {tolerance})");
        That(Math.Abs(actual - expected) <= tolerance, text: $"{text} is within {tolerance} of {expected}: it is {actual}");
    }

    public static void SkipUnless(bool condition, string reason)
    {
        if (!condition)
            throw new SkipException(reason);
    }
}

internal sealed class SkipException(string reason) : Exception(reason);
