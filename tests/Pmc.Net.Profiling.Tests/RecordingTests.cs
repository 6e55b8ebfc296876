using System.Runtime.CompilerServices;
using System.Text.RegularExpressions;

namespace PmcNet.Profiling.Tests;

public class RecordingTests
{
    private static readonly string SampleProgram = Path.Combine(AppContext.BaseDirectory, "Profiling.dll");

    [Fact]
    public void Sampled_costs_are_within_three_points_and_have_their_callers()
    {
        Work.RequireSampling();
        Work.All(1);
        using ProfileSession session = Profiler.Start();
        for (int i = 0; i < 40; i++)
            Work.All(2_000_000);
        Profile profile = session.Stop();

        Assert.InRange(100.0 * profile.Named("Work.Sixty(long)").Total / profile.Total, 57, 63);
        Assert.InRange(100.0 * profile.Named("Work.Thirty(long)").Total / profile.Total, 27, 33);
        Assert.InRange(100.0 * profile.Named("Work.Ten(long)").Total / profile.Total, 7, 13);
        Assert.InRange(
            profile.Named(nameof(Sampled_costs_are_within_three_points_and_have_their_callers)).Total, 0.95 * profile.Total, profile.Total);
        Assert.Equal(profile.Total, profile.Methods.Sum(method => method.Self));
        Assert.Same(profile, session.Stop());
    }

    [Fact]
    public void Exact_costs_are_right_to_the_instruction_and_add_up_to_the_regions_count()
    {
        Work.RequireInstrumentation();
        Work.All(1);
        Profile small = Exact(1000), large = Exact(2000);
        long step = (Counted(2000) - Counted(1000)) / 10_000;

        Assert.Equal(
            [("Sixty", 6000 * step), ("Thirty", 3000 * step), ("Ten", 1000 * step)],
            large.Diff(small).Methods.Select(method => (method.Name.Split('.', '(')[^2], method.Change)));
        Assert.Equal(large.Total, large.Methods.Sum(method => method.Self));
        Assert.InRange(large.Total - Counted(2000), 0, 5);
        Assert.DoesNotContain(
            large.Methods,
            method =>
                method.Module.StartsWith("Pmc.Net", StringComparison.Ordinal)
                    && !method.Module.EndsWith("Tests", StringComparison.Ordinal));

        using var listing = new StringWriter();
        large.WriteDisassembly(listing, "Ten");
        Assert.Equal(step, Regex.Count(listing.ToString(), @"% +2,000 "));
        Assert.Matches(@"2,000 +[0-9a-f]+:  imul ", listing.ToString());
    }

    [Fact]
    public void Precompiled_generated_and_native_code_have_names()
    {
        Work.RequireInstrumentation();
        using ProfileSession session = Profiler.StartExact();
        _ = new Uri("https://example.org/a/../b").AbsolutePath + Math.Sin(Environment.TickCount)
            + new Regex("(a|b)+c", RegexOptions.Compiled).IsMatch("abc");
        Profile profile = session.Stop();

        Assert.Contains(profile.Methods, method => method is { Kind: FrameKind.Managed, Module: "System.Private.Uri" });
        Assert.Contains(profile.Data.Code, code => code.Version == "ReadyToRun");
        Assert.Contains(profile.Methods, method => method.Name.Contains("_TryMatchAtCurrentPosition("));
        Assert.Contains(profile.Methods, method => method is { Kind: FrameKind.Native, Name: "malloc" });
        Assert.Contains(
            profile.Methods, method => method is { Kind: FrameKind.Native, Module: "libm.so.6" } && method.Name.Contains("sin"));
        Assert.Contains(profile.Methods, method => method is { Kind: FrameKind.Stub, Name: "[write barrier]" });
    }

    [Fact]
    public void Any_event_can_be_profiled_with_the_kernels_frames_where_that_is_allowed()
    {
        Work.RequireSampling();
        Assert.SkipUnless(Environment.IsPrivilegedProcess, "Sampling in the kernel needs privilege.");
        using ProfileSession session = Profiler.Start("context-switches:ebs=1");
        for (int i = 0; i < 50; i++)
            Thread.Sleep(1);
        Profile profile = session.Stop();

        Assert.InRange(profile.Total, 50, 200);
        Assert.Contains(profile.Methods, method => method.Kind == FrameKind.Kernel && method.Name.Contains("schedule"));
    }

    [Fact]
    public void An_exact_profile_that_strays_to_another_thread_is_refused_and_the_next_works()
    {
        Work.RequireInstrumentation();
        using ProfileSession session = Profiler.StartExact();
        Assert.Throws<InvalidOperationException>(Profiler.StartExact);
        Exception failure = null;
        var other = new Thread(() => failure = Record.Exception(session.Stop));
        other.Start();
        other.Join();

        Assert.Equal(UnavailableCause.WrongThread, Assert.IsType<PmcException>(failure).Cause);
        Assert.True(Exact(10).Total > 100);
    }

    [Fact]
    public void A_sampled_profile_that_strays_to_another_thread_says_so()
    {
        Work.RequireSampling();
        using ProfileSession stays = Profiler.Start(), strays = Profiler.Start();
        var other = new Thread(() => strays.Stop());
        other.Start();
        other.Join();

        Assert.Contains(strays.Stop().Notes, note => note.Contains("CountScope.Process"));
        Assert.DoesNotContain(stays.Stop().Notes, note => note.Contains("CountScope.Process"));
    }

    [Fact]
    public void A_launched_program_has_managed_names_after_it_has_exited_and_leaves_no_file()
    {
        Work.RequireSampling();
        string[] before = Directory.GetDirectories(Path.GetTempPath(), "pmc-profile-*");
        using var command = new LaunchedCommand("sh", "-c", "dotnet \"$0\" regex >/dev/null; true", SampleProgram);
        using ProfileSession session =
            Profiler.Start("cpu-clock", new ProfileOptions { Target = CountTarget.Command(command), Frequency = 500 });
        command.Start();
        command.WaitForExit();

        Assert.StartsWith("System.Text.RegularExpressions.", session.Stop().Methods.First(method => method.Kind == FrameKind.Managed).Name);
        Assert.Empty(Directory.GetDirectories(Path.GetTempPath(), "pmc-profile-*").Except(before));
    }

    [Fact]
    public void Where_diagnostics_are_off_it_says_what_to_enable()
    {
        Work.RequireSampling();
        using var temporary = new TemporaryDirectory();
        ChildResult result =
            ChildProcess.Run("dotnet", [SampleProgram], [new("DOTNET_EnableDiagnostics", "0"), new("TMPDIR", temporary.Path)]);

        Assert.Contains("[managed code]", result.Output);
        Assert.Contains("DOTNET_EnableDiagnostics", result.Output);
        Assert.Empty(Directory.GetFileSystemEntries(temporary.Path));
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining)]
    private static Profile Exact(long steps)
    {
        using ProfileSession session = Profiler.StartExact();
        Work.All(steps);
        return session.Stop();
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining)]
    private static long Counted(long steps)
    {
        using var region = Pmc.StartCount("instr", new CountOptions { Backend = CountBackend.Instrumented });
        Work.All(steps);
        return region.StopCount()[0].Value;
    }
}
