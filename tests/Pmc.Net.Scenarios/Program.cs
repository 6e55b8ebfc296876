using System.Reflection;

namespace PmcNet.Scenarios;

/// <summary>
/// Runs the named scenarios in this process. <c>--needing-pmu</c> stands for all that need a PMU, and <c>--list</c> prints the others.
/// </summary>
internal static class Program
{
    public const int Skipped = 77;

    public static IEnumerable<(string Name, ScenarioAttribute Traits, MethodInfo Method)> All =>
        from type in typeof(Program).Assembly.GetTypes()
        from method in type.GetMethods(BindingFlags.Public | BindingFlags.Static)
        let traits = method.GetCustomAttribute<ScenarioAttribute>()
        where traits is not null
        select ($"{type.Name}.{method.Name}", traits, method);

    private static int Main(string[] args)
    {
        if (args is ["--list"])
        {
            Console.WriteLine(string.Join('\n', All.Where(s => s.Traits is { NeedsPmu: false, Explicit: false }).Select(s => s.Name)));
            return 0;
        }

        if (args is ["--needing-pmu"])
            args = [.. All.Where(s => s.Traits is { NeedsPmu: true, Explicit: false }).Select(s => s.Name)];

        int[] results = [.. args.Select(Run)];
        return results.Length == 0 || results.Contains(1) ? 1 : results.Max();
    }

    private static int Run(string name)
    {
        try
        {
            string[] parts = name.Split('.');
            MethodInfo method = typeof(Program).Assembly.GetTypes().FirstOrDefault(t => t.Name == parts[0])?.GetMethod(parts[^1])
                ?? throw new ArgumentException("There is no such scenario.");
            (method.Invoke(null, BindingFlags.DoNotWrapExceptions, null, null, null) as Task)?.GetAwaiter().GetResult();
            Console.WriteLine($"ok {name}");
            return 0;
        }
        catch (SkipException skip)
        {
            Console.WriteLine($"skipped {name}: {skip.Message}");
            return Skipped;
        }
        catch (Exception failure)
        {
            Console.WriteLine($"FAILED {name}: {failure}");
            return 1;
        }
    }
}
