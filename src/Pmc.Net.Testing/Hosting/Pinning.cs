using System.Runtime.InteropServices;
using System.Runtime.Intrinsics.X86;
using System.Text;
using PmcNet.Interop;

namespace PmcNet.Testing.Hosting;

/// <summary>
/// Makes every x64 machine with AVX2 run the same code. The runtime and the C library read these settings only as a process starts, and
/// test runners differ in how they pass variables on. So a startup hook has the process execute itself again, before any test has run.
/// </summary>
internal static unsafe class Pinning
{
    private const string TunablesVariable = "GLIBC_TUNABLES";

    // The thresholds otherwise follow the sizes of the CPU's caches. Each version of glibc ignores the names that it does not know.
    private const string Tunables = "glibc.cpu.hwcaps=-AVX512F,-AVX512VL,-AVX512BW,-AVX512DQ,-AVX512CD,-ERMS,-FSRM,-RTM,"
        + "-Prefer_ERMS,-Prefer_FSRM,-Prefer_No_VZEROUPPER,-Avoid_Non_Temporal_Memset,AVX_Fast_Unaligned_Load,Fast_Unaligned_Load"
        + ":glibc.cpu.x86_data_cache_size=32768:glibc.cpu.x86_shared_cache_size=4194304"
        + ":glibc.cpu.x86_non_temporal_threshold=3145728:glibc.cpu.x86_memset_non_temporal_threshold=3145728"
        + ":glibc.cpu.x86_rep_movsb_threshold=4096:glibc.cpu.x86_rep_stosb_threshold=2048";

    // All that .NET 8 to 11 use beyond x86-64-v3.
    private static readonly string[] Extensions =
    [
        "AVX512F", "AVX512", "AVX10v1", "AVX10v2", "APX", "AVXVNNI", "AVXVNNIINT", "AVXIFMA", "GFNI", "VAES", "VPCLMULQDQ", "SHA",
        "WAITPKG", "X86Serialize",
    ];

    public static bool Applies => Settings.IsPinned && Platform.IsSupported && Platform.IsX64;

    public static bool IsInEffect => Applies && Variables().All(each => Environment.GetEnvironmentVariable(each.Key) == each.Value);

    /// <exception cref="BudgetInconclusiveException">The project is pinned, and this process is not.</exception>
    public static void RequireIfAsked()
    {
        if (!Applies)
            return;
        if (!IsInEffect)
        {
            throw new BudgetInconclusiveException(
                "PmcPinned is set, but the process could not restart itself, as when startup hooks are off. Start it with "
                + string.Join(' ', Variables().Select(each => $"{each.Key}={each.Value}")));
        }

        if (!Avx2.IsSupported)
            throw Skipping.CannotCount("PmcPinned needs AVX2, which this machine lacks or has turned off.");
    }

    /// <summary>Returns only if there is nothing to do, or if it fails.</summary>
    public static void Restart()
    {
        if (!Applies || IsInEffect || System.Diagnostics.Debugger.IsAttached || Environment.ProcessPath is not { } program)
            return;

        // The bytes are passed on as they are, since they need not be UTF-8.
        Dictionary<string, string> pinned = Variables();
        string[] Read(string file) => Encoding.Latin1.GetString(File.ReadAllBytes("/proc/self/" + file)).Split('\0')[..^1];
        string[] variables =
        [
            .. Read("environ").Where(each => !pinned.ContainsKey(each.Split('=')[0])),
            .. pinned.Select(each => $"{each.Key}={each.Value}"),
        ];
        byte** arguments = ToNative(Read("cmdline")), environment = ToNative(variables);

        // The new runtime gives its diagnostics socket and its debugger's pipes the same names.
        foreach (string start in new[] { "dotnet-diagnostic", "clr-debug-pipe" })
        {
            Array.ForEach(
                Directory.GetFiles(Path.GetTempPath(), FormattableString.Invariant($"{start}-{Environment.ProcessId}-*")), File.Delete);
        }

        var execute = (delegate* unmanaged<nint, byte**, byte**, int>)Libc.Export("execve");
        execute(Marshal.StringToCoTaskMemUTF8(program), arguments, environment);
    }

    private static Dictionary<string, string> Variables()
    {
        // The user's other tunables stay, such as those of malloc.
        IEnumerable<string> others = (Environment.GetEnvironmentVariable(TunablesVariable) ?? "")
            .Split(':', StringSplitOptions.RemoveEmptyEntries)
            .Where(tunable => !tunable.StartsWith("glibc.cpu.", StringComparison.Ordinal));
        Dictionary<string, string> variables = Extensions.ToDictionary(extension => "DOTNET_Enable" + extension, _ => "0");
        variables["DOTNET_PROCESSOR_COUNT"] = "2";
        variables[TunablesVariable] = string.Join(':', others.Append(Tunables));
        return variables;
    }

    private static byte** ToNative(string[] texts)
    {
        var list = (byte**)NativeMemory.AllocZeroed((nuint)texts.Length + 1, (nuint)sizeof(byte*));
        for (int i = 0; i < texts.Length; i++)
        {
            list[i] = (byte*)NativeMemory.AllocZeroed((nuint)texts[i].Length + 1);
            Encoding.Latin1.GetBytes(texts[i], new Span<byte>(list[i], texts[i].Length));
        }

        return list;
    }
}
