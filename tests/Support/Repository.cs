namespace PmcNet.Tests.Support;

/// <summary>Finds files of the checkout, and the optional reference data.</summary>
internal static class Repository
{
    public static string Root { get; } = FindRoot();

    public static string PathOf(string relative) => Path.Combine(Root, relative);

    /// <summary>A file or folder that may not be redistributed. Skips the test where it is absent.</summary>
    public static string ReferenceData(string relative)
    {
        string folder = Environment.GetEnvironmentVariable("PMC_REFERENCE_DATA");
        Assert.SkipWhen(string.IsNullOrEmpty(folder), "PMC_REFERENCE_DATA is not set.");
        string path = Path.GetFullPath(Path.Combine(folder, relative));
        Assert.SkipUnless(Path.Exists(path), $"{relative} is not in the reference data folder.");
        return path;
    }

    private static string FindRoot()
    {
        var directory = new DirectoryInfo(AppContext.BaseDirectory);
        while (!File.Exists(Path.Combine(directory.FullName, "Pmc.Net.sln")))
            directory = directory.Parent ?? throw new InvalidOperationException("The tests must run inside the checkout.");
        return directory.FullName;
    }
}
