using System.Net;
using System.Text.RegularExpressions;
using PmcNet.Profiling.Formats;

namespace PmcNet.Profiling.Tests;

internal static class Browser
{
    /// <summary>Drives a page with a script that leaves what it saw in the title.</summary>
    public static string TitleOf(Action<TextWriter> write, string driver)
    {
        string chromium = Environment.GetEnvironmentVariable("PATH").Split(Path.PathSeparator)
            .Select(folder => Path.Combine(folder, "chromium")).FirstOrDefault(File.Exists);
        Assert.SkipWhen(chromium is null, "Needs chromium on PATH.");
        using var folder = new TemporaryDirectory();
        string page = folder.Write("page.html", TextReport.Capture(write) + driver);
        ChildResult browser = ChildProcess.Run(chromium, [
            "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
            "--disable-component-update", "--disable-sync",
            .. Environment.IsPrivilegedProcess ? ["--no-sandbox"] : Array.Empty<string>(), $"--user-data-dir={folder.Path}/browser",
            "--dump-dom", "file://" + page]);
        return WebUtility.HtmlDecode(Regex.Match(browser.Output, "<title>(.*?)</title>").Groups[1].Value);
    }
}
