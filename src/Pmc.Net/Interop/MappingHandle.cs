using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;

namespace PmcNet.Interop;

/// <summary>Owns a memory mapping.</summary>
internal sealed unsafe class MappingHandle : SafeHandleMinusOneIsInvalid
{
    public MappingHandle()
        : base(ownsHandle: true)
    {
    }

    /// <summary>The start, for a caller that keeps the handle alive and open by other means.</summary>
    public byte* Address => (byte*)handle;

    public nuint Length { get; private init; }

    /// <summary>Why the handle is invalid.</summary>
    public int Errno { get; private set; }

    public static MappingHandle Shared(DescriptorHandle file, nuint length, int protection) =>
        Map(length, protection, Libc.MAP_SHARED, file);

    public static MappingHandle Anonymous(nuint length, int protection) =>
        Map(length, protection, Libc.MAP_PRIVATE | Libc.MAP_ANONYMOUS | Libc.MAP_NORESERVE, DescriptorHandle.None);

    protected override bool ReleaseHandle() => Libc.munmap(handle, Length) == 0;

    private static MappingHandle Map(nuint length, int protection, int flags, DescriptorHandle file)
    {
        var mapping = new MappingHandle { Length = length };
        mapping.SetHandle(Libc.mmap(0, length, protection, flags, file, 0));
        mapping.Errno = mapping.IsInvalid ? Marshal.GetLastPInvokeError() : 0;
        return mapping;
    }
}
