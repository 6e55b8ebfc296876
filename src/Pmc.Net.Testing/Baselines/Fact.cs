namespace PmcNet.Testing.Baselines;

/// <summary>The first words of an entry's optional lines. The manual says what each means.</summary>
internal static class Fact
{
    public const string Noise = "noise", Bytes = "bytes", SystemCalls = "syscalls", Timers = "timers";
    public const string Self = "self", SelfCalls = "self-calls", InCLibrary = "in-libc";
    public const string InCaches = "in-caches", CacheCalls = "cache-calls", InCopies = "in-copies", CopyCalls = "copy-calls";
    public const string InStubs = "in-stubs", Calls = "calls", InTables = "in-tables", TableCalls = "table-calls", InBarrier = "in-barrier";
    public const string Test = "test", Scope = "scope", Copy = "copy", CLibrary = "libc", Runtime = "runtime", Processors = "cpus";

    /// <summary>In a received file: where the entry belongs, from the root of the checkout.</summary>
    public const string File = "file";

    /// <summary>In a run's results, and in a baseline of anything but instructions.</summary>
    public const string Event = "event";

    /// <summary>In a run's results.</summary>
    public const string Verdict = "verdict", Reason = "reason", Against = "against", Tolerance = "tolerance-ppm";

    public static readonly string[] Numbers =
    [
        Against, Tolerance, Noise, Bytes, SystemCalls, Timers, Self, SelfCalls, InCLibrary, InCaches, CacheCalls, InCopies, CopyCalls,
        InStubs, Calls, InTables, TableCalls, InBarrier,
    ];

    public static readonly string[] Texts = [File, Event, Verdict, Reason, Test, Scope, Copy, CLibrary, Runtime, Processors];
}
