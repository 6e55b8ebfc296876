using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using PmcNet;
using PmcNet.Profiling;
using PmcNet.Testing;

// Uses budgets, baselines and profiles as a trimmed or NativeAOT program, on a system without OpenSSL.
// Usage: SlimConsumer SCRATCH_FOLDER COMPILATION_MODE names|nameless
(string folder, string mode, bool hasNames) = (args[0], args[1], args[2] == "names");
foreach (string library in new[] { "libssl.so.3", "libssl.so.1.1", "libssl.so", "libcrypto.so.3" })
    Require(!NativeLibrary.TryLoad(library, out _), $"{library} is present, so this run would prove nothing.");

Require(Budget.AllocatedBytes(2000, () => new byte[1000]).Measured == 1024, "An array's size is wrong.");
Require(Budget.AllocatedBytes(1_000_000, () => Work.AllocateLater()).Measured > 50_000, "A ValueTask was not waited for.");
Fails<BudgetExceededException>(() => Budget.AllocatedBytes(0, () => new object()));

if (RuntimeInformation.ProcessArchitecture == Architecture.X64)
{
    // Unoptimised, a step would take more than ten instructions.
    BudgetResult result = Budget.Instructions(10_000, () => Work.SumUp(1000));
    Require(result.Measured > 3000, result);
    Require(Budget.Compare(() => Work.SumUp(2000), () => Work.SumUp(1000)).Ratio is > 0.49 and < 0.51, "The ratio is wrong.");
    RequireNames(Fails<BudgetExceededException>(() => Budget.Instructions(100, () => Work.SumUp(1000))).Message);

    string source = Path.Combine(folder, "Tests.cs");
    void Match(int steps) => Budget.MatchesBaseline(() => Work.SumUp(steps), name: "Sums", sourceFile: source);
    Match(1000);
    Match(1000);
    string recorded = File.ReadAllText(Path.ChangeExtension(source, ".baselines"));
    Require(recorded.Contains($" release {mode} instrumented"), recorded);
    RequireNames(Fails<BudgetExceededException>(() => Match(2000)).Message);
}

try
{
    using ProfileSession session = Profiler.Start("cpu-clock");
    Work.SumUp(200_000_000);
    Profile profile = session.Stop();
    string saved = Path.Combine(folder, "saved");
    profile.Save(saved);
    Profile loaded = Profile.Load(saved);
    Require(loaded.Total == profile.Total && loaded.Diff(profile).Methods.Count == 0, loaded);
    RequireNames(loaded.ToString());
    Action<TextWriter>[] formats = [loaded.WriteFlameGraph, loaded.WriteSpeedscope, loaded.WriteFoldedStacks];
    foreach (Action<TextWriter> write in formats)
        Require(Text(write).Contains("SumUp") == hasNames, Text(write));
    if (hasNames)
        Require(Text(writer => loaded.WriteDisassembly(writer, "SumUp")).Contains('%'), "The disassembly has no costs.");
}
catch (PmcException refusal) when (refusal.Errno is 1 or 13 or 38)
{
    Console.WriteLine($"Sampled profiles are skipped. {refusal.Message}");
}

Console.WriteLine($"ok: {mode}, {args[2]}");

// Where names are missing, the text must say why.
void RequireNames(string text) =>
    Require(text.Contains("SumUp") == hasNames && (hasNames || text.Contains("no names") || text.Contains("lack names")), text);

static string Text(Action<TextWriter> write)
{
    using var writer = new StringWriter();
    write(writer);
    return writer.ToString();
}

static T Fails<T>(Action action)
    where T : Exception
{
    try
    {
        action();
    }
    catch (T expected)
    {
        return expected;
    }

    throw new InvalidOperationException($"No {typeof(T).Name} was thrown.");
}

static void Require(bool condition, object problem)
{
    if (!condition)
        throw new InvalidOperationException(problem.ToString());
}

internal static class Work
{
    [MethodImpl(MethodImplOptions.NoInlining)]
    public static long SumUp(int steps)
    {
        long sum = 0;
        for (int i = 0; i < steps; i++)
            sum = sum * 31 + i;
        return sum;
    }

    public static async ValueTask<int> AllocateLater()
    {
        await Task.Yield();
        byte[] array = new byte[50_000];
        GC.KeepAlive(array);
        return array.Length;
    }
}
