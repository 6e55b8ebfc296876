namespace PmcNet.Profiling.Formats;

/// <summary>Finds the method that a user asks to have annotated.</summary>
internal static class MethodLookup
{
    private const int CandidatesShown = 8;

    /// <summary>The methods of the one name that matches. There are several if they differ in their module or their place.</summary>
    public static MethodCost[] Find(Profile profile, string method)
    {
        ArgumentException.ThrowIfNullOrEmpty(method);
        string[] names = [.. profile.Methods.Select(known => known.Name).Distinct()];
        string[] matches = [.. names.Where(name => name.Contains(method, StringComparison.OrdinalIgnoreCase))];

        // "Parse" means the method of that name, rather than ParseAll or a method of Parser.
        string[] closest = [.. matches.Where(name => name == method)];
        closest = closest.Length > 0 ? closest : [.. matches.Where(name => ("." + name).Contains($".{method}(", StringComparison.Ordinal))];

        // An async method or an iterator is two methods: one that starts it, and its body, which has the lines.
        if (closest.Length == 2 && closest.Where(name => name.EndsWith("(...)", StringComparison.Ordinal)).ToArray() is [var body]
            && closest.All(name => name.StartsWith(body[..^4], StringComparison.Ordinal)))
        {
            closest = [body];
        }

        static string List(string[] names) =>
            string.Concat(names.Take(CandidatesShown).Select(name => "\n  " + TextReport.Printable(name)));
        return (closest.Length > 0 ? closest : matches) switch
        {
            [string only] => [.. profile.Methods.Where(known => known.Name == only)],
            [] => throw new ArgumentException($"The profile has no method '{method}'. The costliest are:{List(names)}"),
            var several => throw new ArgumentException($"'{method}' matches several methods:{List(several)}"),
        };
    }

    public static void WriteHeading(Profile profile, TextWriter writer, MethodCost[] found) => writer.WriteLine(TextReport.Printable(
        $"{found[0].Name}: {TextReport.Amount(found.Sum(method => method.Self), profile.Unit)} {profile.Event} in the method itself")
        + (profile.IsEstimated ? " (estimated, simulated)" : ""));
}
