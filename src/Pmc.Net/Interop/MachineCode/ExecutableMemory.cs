namespace PmcNet.Interop;

/// <summary>Maps machine code. No page is ever writable and executable at once, since hardened systems forbid that.</summary>
internal static unsafe class ExecutableMemory
{
    /// <summary>Maps code for the life of the process. Returns null where that is not allowed.</summary>
    public static byte* Publish(ReadOnlySpan<byte> code)
    {
        var length = (nuint)code.Length;
        if ((ThroughFile(code, length) ?? ThroughProtection(code, length)) is not { } mapping)
            return null;

        mapping.SetHandleAsInvalid();
        return mapping.Address;
    }

    private static MappingHandle? ThroughFile(ReadOnlySpan<byte> code, nuint length)
    {
        using DescriptorHandle file = Libc.CreateMemoryFile();
        if (!Libc.TryResize(file, code.Length))
            return null;

        using MappingHandle writable = MappingHandle.Shared(file, length, Libc.PROT_READ | Libc.PROT_WRITE);
        if (writable.IsInvalid)
            return null;
        code.CopyTo(new Span<byte>(writable.Address, code.Length));
        return MappingHandle.Shared(file, length, Libc.PROT_READ | Libc.PROT_EXEC) is { IsInvalid: false } executable ? executable : null;
    }

    private static MappingHandle? ThroughProtection(ReadOnlySpan<byte> code, nuint length)
    {
        MappingHandle mapping = MappingHandle.Anonymous(length, Libc.PROT_READ | Libc.PROT_WRITE);
        if (mapping.IsInvalid)
            return null;
        code.CopyTo(new Span<byte>(mapping.Address, code.Length));
        if (Libc.mprotect((nint)mapping.Address, length, Libc.PROT_READ | Libc.PROT_EXEC) == 0)
            return mapping;
        mapping.Dispose();
        return null;
    }
}
