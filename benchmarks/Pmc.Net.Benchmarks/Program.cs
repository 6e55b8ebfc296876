using System.Reflection;
using System.Runtime.InteropServices;

namespace PmcNet.Benchmarks;

/// <summary>Marks a static method without parameters as a suite, run by this name.</summary>
[AttributeUsage(AttributeTargets.Method)]
internal sealed class SuiteAttribute(string name) : Attribute
{
    public string Name => name;

    /// <summary>It is the part of another suite that runs in a child process.</summary>
    public bool IsChild { get; init; }
}

/// <summary>Runs the named suites, or all of them.</summary>
internal static class Program
{
    private static int Main(string[] args)
    {
        var suites = (from type in typeof(Program).Assembly.GetTypes()
                      from method in type.GetMethods(BindingFlags.Public | BindingFlags.Static)
                      let suite = method.GetCustomAttribute<SuiteAttribute>()
                      where suite is not null
                      orderby suite.Name
                      select (suite.Name, suite.IsChild, Run: method.CreateDelegate<Action>())).ToList();

        if (args.Except(suites.Select(s => s.Name)).FirstOrDefault() is { } unknown)
        {
            Console.Error.WriteLine(
                $"No suite '{unknown}'. There are: {string.Join(", ", suites.Where(s => !s.IsChild).Select(s => s.Name))}");
            return 2;
        }

        foreach (var suite in suites.Where(s => args.Length == 0 ? !s.IsChild : args.Contains(s.Name)))
        {
            if (!suite.IsChild)
                Console.WriteLine($"\n== {suite.Name} ({RuntimeInformation.FrameworkDescription}, {Environment.ProcessorCount} CPUs)");
            suite.Run();
        }

        return 0;
    }
}
