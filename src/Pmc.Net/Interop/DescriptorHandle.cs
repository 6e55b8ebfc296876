using Microsoft.Win32.SafeHandles;

namespace PmcNet.Interop;

/// <summary>Owns a file descriptor.</summary>
internal sealed class DescriptorHandle : SafeHandleMinusOneIsInvalid
{
    public DescriptorHandle()
        : base(ownsHandle: true)
    {
    }

    public DescriptorHandle(int descriptor)
        : this() => SetHandle(descriptor);

    /// <summary>Stands for -1.</summary>
    public static DescriptorHandle None { get; } = new(-1);

    /// <summary>The number, for a caller that keeps the handle alive and open by other means.</summary>
    public int Number => (int)handle;

    protected override bool ReleaseHandle() => Libc.close(Number) == 0;
}
