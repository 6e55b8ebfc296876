namespace PmcNet.Scenarios;

internal static class LibPfmScenarios
{
    /// <summary>Prints a line for each event string, encoded with no table, so that only libpfm4 can know vendors' names.</summary>
    [Scenario(Explicit = true)]
    public static void PrintEncodings()
    {
        var encoder = new EventEncoder(Machine.FromSysfs(Environment.GetEnvironmentVariable("PMC_TEST_SYSFS"), "GenuineIntel-6-55-4"), "");
        foreach (string text in Environment.GetEnvironmentVariable("PMC_TEST_EVENTS").Split(' '))
        {
            try
            {
                Console.WriteLine(string.Join(',', encoder.Encode(text).Select(e =>
                    $"{e.Type}:{e.Config:x}:{e.Config1:x}{(e.ExcludeKernel ? " user" : "")}{(e.ExcludeUser ? " kernel" : "")}"
                    + (e.SamplePeriod > 0 ? $" every {e.SamplePeriod}" : ""))));
            }
            catch (EventSyntaxException e)
            {
                Console.WriteLine($"error {string.Concat(e.Suggestions.Take(1))}");
            }
        }

        Check.That(encoder.ListEvents("skx::INST_RETIRED:ANY_P") is [{ Origin: EventOrigin.LibPfm, Description.Length: > 0 }]);
    }
}
