using System.Collections.Concurrent;
using System.Text.RegularExpressions;
using PmcNet.Testing.Hosting;
using PmcNet.Testing.Measuring;
using static System.FormattableString;

namespace PmcNet.Testing.Baselines;

/// <summary>The name of one call's baseline, and who else in this process uses that name.</summary>
internal sealed partial class BaselineName
{
    private const int MaxLength = 500;

    private static readonly ConcurrentDictionary<(string Path, string Name, string? Event), (int Line, RunningTest? Test)> Claims = [];

    private readonly RunningTest? _test = RunningTest.Current, _rival;

    public BaselineName(string name, string path, string sourceFile, int sourceLine, string? eventName)
    {
        ArgumentOutOfRangeException.ThrowIfGreaterThan(name.Length, MaxLength, nameof(name));
        Given = BaselineFormat.OneLine(name);
        Text = _test?.Method == name ? BaselineFormat.OneLine(name + _test.Arguments) : Given;
        IsFirstUse = Claims.TryAdd((path, Text, eventName), (sourceLine, _test));
        var (line, first) = Claims[(path, Text, eventName)];
        if (line != sourceLine)
        {
            throw new BaselineException(
                Invariant($"{sourceFile}: lines {line} and {sourceLine} both use the baseline '{Text}'. Give each a name of its own."));
        }

        _rival = first is not null && _test is not null && !first.Id.Equals(_test.Id) ? first : null;
    }

    /// <summary>As it was passed.</summary>
    public string Given { get; }

    /// <summary>With the arguments of the test's case, if it is the name of the test's method.</summary>
    public string Text { get; }

    public bool IsFirstUse { get; }

    /// <summary>The member in which the action was written, or else the test's method. Null if it is the name itself, or unknown.</summary>
    public string? TestOf(Workload workload) =>
        (Enclosing().Match(workload.Method.Name) is { Success: true } match ? match.Groups[1].Value : _test?.Method) is var member
            && member != Given ? member : null;

    /// <summary>Why a baseline that does not match may be another case's, or null.</summary>
    public string? FindClash(Workload workload)
    {
        const string Remedy = "Give each a name of its own, as in name: $\"Sorts {size}\".";
        if (_rival is not null)
            return $"The tests {_rival.FullName} and {_test!.FullName} both use the baseline '{Text}', and their costs differ. {Remedy}";
        return _test is null && TestFrameworks.HasCases(workload.Method.DeclaringType, Given)
            ? $"The cases of the test '{Given}' share one baseline, since this framework does not say which is running, and this "
                + $"case's cost differs from it. {Remedy}"
            : null;
    }

    [GeneratedRegex(@"^<(\w+)>[bg]__")]
    private static partial Regex Enclosing();
}
