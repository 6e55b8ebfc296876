using System.Runtime.InteropServices;

namespace PmcNet.Benchmarks;

/// <summary>An event set of PAPI, the peer (Debian's libpapi-dev).</summary>
internal sealed unsafe partial class Papi
{
    private const string Library = "papi";

    private readonly int _set = -1;

    private Papi(string[] events)
    {
        Require(PAPI_create_eventset(ref _set));
        foreach (string name in events)
            Require(PAPI_add_named_event(_set, name));
    }

    /// <summary>Null, with a message, where PAPI is missing or cannot count these events.</summary>
    public static Papi? TryOpen(params string[] events)
    {
        try
        {
            // Asked in another process, since PAPI decides once.
            NativeLibrary.Load("libpapi.so");
            if (ChildSuite.Run([], "papi-status")[0] != 0)
                PretendToKnowTheCpu();
            Initialise();
            return new Papi(events);
        }
        catch (Exception e) when (e is DllNotFoundException or InvalidOperationException)
        {
            Console.WriteLine($"PAPI is left out: {e.Message.Split('\n')[0]}");
            return null;
        }
    }

    [Suite("papi-status", IsChild = true)]
    public static void PrintStatus()
    {
        Initialise();
        Console.WriteLine(PAPI_query_named_event("perf::TASK-CLOCK"));
    }

    public void StartAndStop()
    {
        long* values = stackalloc long[8];
        Require(PAPI_start(_set) | PAPI_stop(_set, values));
    }

    // The library accepts only its own major and minor version.
    private static void Initialise()
    {
        var versions = from major in Enumerable.Range(6, 4) from minor in Enumerable.Range(0, 4) select major << 24 | minor << 16;
        Require(versions.Any(version => PAPI_library_init(version) == version) ? 0 : -1);
    }

    /// <summary>
    /// PAPI counts nothing on a CPU that libpfm4 does not know. A model that was once forced stays active beside the kernel's events.
    /// </summary>
    private static void PretendToKnowTheCpu()
    {
        Require(setenv("LIBPFM_FORCE_PMU", "skx", 1) | pfm_initialize() | unsetenv("LIBPFM_FORCE_PMU"));
        pfm_terminate();
    }

    private static void Require(int status)
    {
        if (status != 0)
            throw new InvalidOperationException($"it returned {status}.");
    }

    [LibraryImport(Library)]
    private static partial int PAPI_library_init(int version);

    [LibraryImport(Library, StringMarshalling = StringMarshalling.Utf8)]
    private static partial int PAPI_query_named_event(string name);

    [LibraryImport("libpfm.so.4")]
    private static partial int pfm_initialize();

    [LibraryImport("libpfm.so.4")]
    private static partial void pfm_terminate();

    [LibraryImport("libc", StringMarshalling = StringMarshalling.Utf8)]
    private static partial int setenv(string name, string value, int overwrite);

    [LibraryImport("libc", StringMarshalling = StringMarshalling.Utf8)]
    private static partial int unsetenv(string name);

    [LibraryImport(Library)]
    private static partial int PAPI_create_eventset(ref int set);

    [LibraryImport(Library, StringMarshalling = StringMarshalling.Utf8)]
    private static partial int PAPI_add_named_event(int set, string name);

    [LibraryImport(Library)]
    private static partial int PAPI_start(int set);

    [LibraryImport(Library)]
    private static partial int PAPI_stop(int set, long* values);
}
