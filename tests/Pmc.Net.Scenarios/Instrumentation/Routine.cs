using System.Runtime.InteropServices;
using Iced.Intel;
using PmcNet.Interop;

namespace PmcNet.Scenarios;

/// <summary>Machine code in pages of its own, called as <c>long f(long)</c>. The last page is data.</summary>
internal sealed unsafe class Routine : IDisposable
{
    public const int CodeBytes = 16 << 10, PageBytes = 4096;

    private readonly MappingHandle _pages = MappingHandle.Anonymous(CodeBytes + PageBytes, Libc.PROT_READ | Libc.PROT_WRITE);

    public Routine(Action<Assembler, Routine> write) => Rewrite(write);

    public ulong Address => (ulong)_pages.Address;

    public long* Data => (long*)(_pages.Address + CodeBytes);

    public static byte[] Assemble(Action<Assembler> write, ulong address)
    {
        var assembler = new Assembler(64);
        write(assembler);
        using var bytes = new MemoryStream();
        assembler.Assemble(new StreamCodeWriter(bytes), address);
        return bytes.ToArray();
    }

    /// <summary>A RIP-relative operand in the data page.</summary>
    public MemoryOperand Slot(int offset) => new(Register.RIP, (long)Data + offset);

    public long Call(long argument) => ((delegate* unmanaged<long, long>)Address)(argument);

    public void Rewrite(Action<Assembler, Routine> write)
    {
        byte[] code = Assemble(assembler => write(assembler, this), Address);
        Check.Equal(0, Libc.mprotect((nint)Address, CodeBytes, Libc.PROT_READ | Libc.PROT_WRITE));
        code.CopyTo(new Span<byte>(_pages.Address, CodeBytes));
        Check.Equal(0, Libc.mprotect((nint)Address, CodeBytes, Libc.PROT_READ | Libc.PROT_EXEC));
    }

    /// <summary>Makes this the handler of a signal, until the result is disposed.</summary>
    public IDisposable Handle(int signal, bool onSignalStack = false)
    {
        const int TakesContext = 4, OnSignalStack = 0x08000000, FlagsWord = 17;
        long[] action = new long[19], previous = new long[19];
        (action[0], action[FlagsWord]) = ((long)Address, TakesContext | (onSignalStack ? OnSignalStack : 0));
        Check.Equal(0, sigaction(signal, action, previous));
        return new Restorer(() => Check.Equal(0, sigaction(signal, previous, null)));
    }

    public void Dispose() => _pages.Dispose();

    [DllImport("libc")]
    private static extern int sigaction(int signal, long[] action, [Out] long[] previous);

    private sealed class Restorer(Action restore) : IDisposable
    {
        public void Dispose() => restore();
    }
}
