namespace PmcNet.Scenarios;

/// <summary>Marks a static method without parameters as a scenario, named <c>Class.Method</c>. It fails by throwing.</summary>
[AttributeUsage(AttributeTargets.Method)]
internal sealed class ScenarioAttribute : Attribute
{
    /// <summary>It runs on the emulated PMU, and on a real one where there is one.</summary>
    public bool NeedsPmu { get; init; }

    /// <summary>It is one half of a test that supplies its settings or judges its output, so it runs only when named.</summary>
    public bool Explicit { get; init; }
}
