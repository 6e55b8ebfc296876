namespace PmcNet.Testing.Hosting;

/// <summary>
/// What the test project and the environment ask for. The package's targets put the project's part in the runtime's configuration.
/// </summary>
internal static class Settings
{
    public static bool IsCi => IsSet("CI") || IsSet("TF_BUILD") || IsSet("JENKINS_URL") || IsSet("TEAMCITY_VERSION");

    public static bool UpdatesBaselines => IsSet("PMC_UPDATE_BASELINES");

    public static bool IgnoresBaselines => IsSet("PMC_IGNORE_BASELINES");

    public static string? ResultsFolder => Environment.GetEnvironmentVariable("PMC_RESULTS") is { Length: > 0 } folder ? folder : null;

    public static bool IsPinned => IsOn("PmcNet.Testing.Pinned");

    public static bool SkipsWhereUnsupported => IsOn("PmcNet.Testing.SkipWhereUnsupported");

    public static bool SkipsOnCi => IsOn("PmcNet.Testing.SkipOnCi");

    private static bool IsOn(string name) => AppContext.TryGetSwitch(name, out bool isOn) && isOn;

    private static bool IsSet(string variable) =>
        Environment.GetEnvironmentVariable(variable)?.Trim().ToUpperInvariant() is not (null or "" or "0" or "FALSE" or "NO" or "OFF");
}
