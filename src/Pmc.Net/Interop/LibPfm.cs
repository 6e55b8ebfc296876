using System.Runtime.InteropServices;
using System.Text;

namespace PmcNet.Interop;

/// <summary>The system's libpfm4, loaded on first use. The library is not thread-safe, so calls are serialised.</summary>
internal sealed unsafe class LibPfm
{
    public const int PFM_ERR_NOTFOUND = -4;

    private const int PFM_OS_NONE = 0, PFM_OS_PERF_EVENT_EXT = 2;
    private const int PFM_PLM0 = 0x01, PFM_PLM3 = 0x08, PFM_PLMH = 0x10;
    private const int PFM_PMU_TYPE_CORE = 1, PFM_PMU_TYPE_UNCORE = 2, PFM_ATTR_UMASK = 1;

    // Above PFM_PMU_MAX of any release, which the library does not export.
    private const int PmuLimit = 2048;

    private static readonly object LoadLock = new();
    private static LibPfm? s_loaded;

    private readonly object _lock = new();
    private readonly delegate* unmanaged<byte*, int, int, EncodeArgument*, int> _getOsEventEncoding;
    private readonly delegate* unmanaged<int, nint> _strError;
    private readonly delegate* unmanaged<int, PmuInformation*, int> _getPmuInfo;
    private readonly delegate* unmanaged<int, int> _getEventNext;
    private readonly delegate* unmanaged<int, int, EventInformation*, int> _getEventInfo;
    private readonly delegate* unmanaged<int, int, int, AttributeInformation*, int> _getEventAttrInfo;

    private LibPfm(nint library)
    {
        _getOsEventEncoding = (delegate* unmanaged<byte*, int, int, EncodeArgument*, int>)NativeLibrary.GetExport(
            library, "pfm_get_os_event_encoding");
        _strError = (delegate* unmanaged<int, nint>)NativeLibrary.GetExport(library, "pfm_strerror");
        _getPmuInfo = (delegate* unmanaged<int, PmuInformation*, int>)NativeLibrary.GetExport(library, "pfm_get_pmu_info");
        _getEventNext = (delegate* unmanaged<int, int>)NativeLibrary.GetExport(library, "pfm_get_event_next");
        _getEventInfo = (delegate* unmanaged<int, int, EventInformation*, int>)NativeLibrary.GetExport(library, "pfm_get_event_info");
        _getEventAttrInfo = (delegate* unmanaged<int, int, int, AttributeInformation*, int>)NativeLibrary.GetExport(
            library, "pfm_get_event_attr_info");
    }

    /// <summary>Null where the library cannot be loaded. That is not cached, since a shortage of descriptors looks the same.</summary>
    public static LibPfm? Instance
    {
        get
        {
            lock (LoadLock)
                return s_loaded ??= Load();
        }
    }

    /// <summary>Encodes one event for all privilege levels unless it chooses some. Returns 0, or a negative PFM_ERR code.</summary>
    public int Encode(string name, out Attributes attributes)
    {
        Attributes result = default;
        var argument = new EncodeArgument { Attributes = &result, Size = (nuint)sizeof(EncodeArgument) };
        int status;
        fixed (byte* text = Encoding.UTF8.GetBytes(name + '\0'))
        {
            lock (_lock)
                status = _getOsEventEncoding(text, PFM_PLM0 | PFM_PLM3 | PFM_PLMH, PFM_OS_PERF_EVENT_EXT, &argument);
        }

        attributes = result;
        return status;
    }

    public string Describe(int status) => Text(_strError(status));

    /// <summary>The events of the hardware PMUs that the library detected, once for each unit mask.</summary>
    public List<(string Pmu, string Name, string Description)> ListEvents()
    {
        var events = new List<(string, string, string)>();
        lock (_lock)
        {
            for (int id = 0; id < PmuLimit; id++)
            {
                var pmu = new PmuInformation { Size = (nuint)sizeof(PmuInformation) };
                if (_getPmuInfo(id, &pmu) != 0 || (pmu.Flags & 1) == 0 || pmu.Type is not (PFM_PMU_TYPE_CORE or PFM_PMU_TYPE_UNCORE))
                    continue;
                for (int index = pmu.FirstEvent; index != -1; index = _getEventNext(index))
                    AddEvent(events, Text(pmu.Name), index);
            }
        }

        return events;
    }

    private static LibPfm? Load() =>
        OperatingSystem.IsLinux() && Environment.Is64BitProcess
        && NativeLibrary.TryLoad("libpfm.so.4", out nint library)
        && NativeLibrary.TryGetExport(library, "pfm_initialize", out nint initialize)
        && ((delegate* unmanaged<int>)initialize)() == 0
            ? new LibPfm(library)
            : null;

    private static string Text(nint text) => Marshal.PtrToStringUTF8(text) ?? "";

    private void AddEvent(List<(string, string, string)> events, string pmu, int index)
    {
        var information = new EventInformation { Size = (nuint)sizeof(EventInformation) };
        if (_getEventInfo(index, PFM_OS_NONE, &information) != 0)
            return;

        int before = events.Count;
        for (int i = 0; i < information.AttributeCount; i++)
        {
            var attribute = new AttributeInformation { Size = (nuint)sizeof(AttributeInformation) };
            if (_getEventAttrInfo(index, i, PFM_OS_NONE, &attribute) == 0 && attribute.Type == PFM_ATTR_UMASK)
                events.Add((pmu, $"{Text(information.Name)}:{Text(attribute.Name)}", Text(attribute.Description)));
        }

        if (events.Count == before)
            events.Add((pmu, Text(information.Name), Text(information.Description)));
    }

    /// <summary>The fields of <c>perf_event_attr</c> that libpfm4 fills, with room for the struct to grow.</summary>
    [StructLayout(LayoutKind.Explicit, Size = 256)]
    public struct Attributes
    {
        [FieldOffset(0)] public uint Type;
        [FieldOffset(8)] public ulong Config;
        [FieldOffset(16)] public ulong PeriodOrFrequency;
        [FieldOffset(40)] public ulong Flags;
        [FieldOffset(56)] public ulong Config1;
        [FieldOffset(64)] public ulong Config2;

        public readonly bool Pinned => Bit(2);

        public readonly bool Exclusive => Bit(3);

        public readonly bool ExcludeUser => Bit(4);

        public readonly bool ExcludeKernel => Bit(5);

        public readonly bool ExcludeHypervisor => Bit(6);

        public readonly bool IsFrequency => Bit(10);

        public readonly int PreciseIp => (int)(Flags >> 15) & 3;

        public readonly bool ExcludeHost => Bit(19);

        public readonly bool ExcludeGuest => Bit(20);

        private readonly bool Bit(int index) => ((Flags >> index) & 1) != 0;
    }

    /// <summary>pfm_perf_encode_arg_t</summary>
    [StructLayout(LayoutKind.Explicit, Size = 40)]
    private struct EncodeArgument
    {
        [FieldOffset(0)] public Attributes* Attributes;
        [FieldOffset(16)] public nuint Size;
    }

    /// <summary>pfm_pmu_info_t</summary>
    [StructLayout(LayoutKind.Explicit, Size = 56)]
    private struct PmuInformation
    {
        [FieldOffset(0)] public nint Name;
        [FieldOffset(16)] public nuint Size;
        [FieldOffset(28)] public int Type;
        [FieldOffset(36)] public int FirstEvent;
        [FieldOffset(52)] public uint Flags;
    }

    /// <summary>pfm_event_info_t</summary>
    [StructLayout(LayoutKind.Explicit, Size = 64)]
    private struct EventInformation
    {
        [FieldOffset(0)] public nint Name;
        [FieldOffset(8)] public nint Description;
        [FieldOffset(24)] public nuint Size;
        [FieldOffset(52)] public int AttributeCount;
    }

    /// <summary>pfm_event_attr_info_t</summary>
    [StructLayout(LayoutKind.Explicit, Size = 64)]
    private struct AttributeInformation
    {
        [FieldOffset(0)] public nint Name;
        [FieldOffset(8)] public nint Description;
        [FieldOffset(24)] public nuint Size;
        [FieldOffset(40)] public int Type;
    }
}
