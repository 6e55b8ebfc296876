using PmcNet.Interop;
using static PmcNet.Interop.X64Operands;

namespace PmcNet.Instrumentation;

/// <summary>The routines with which the translator calls the kernel, since it may use neither P/Invoke nor the framework.</summary>
internal static unsafe class SystemCallStubs
{
    /// <summary>Maps the routines. Returns false where executable memory is refused.</summary>
    public static bool Publish(ProcessContext* process)
    {
        byte* buffer = stackalloc byte[256];
        var code = new X64Assembler { Writable = buffer };

        // SystemCall(number, a, b, c, d)
        code.Mov(Rax, Rdi);
        code.Mov(Rdi, Rsi);
        code.Mov(Rsi, Rdx);
        code.Mov(Rdx, Rcx);
        code.Mov(R10, R8);
        code.Syscall();
        code.Ret();

        // CopyMemory(process, destination, source, length) calls process_vm_readv, with an iovec on the stack for each side.
        ulong copyMemory = code.Align();
        code.Push(Rcx);
        code.Push(Rdx);
        code.Mov(R10, Rsp);
        code.Push(Rcx);
        code.Push(Rsi);
        code.Mov(Rsi, Rsp);
        code.Mov(Edx, 1);
        code.Mov(R8, Rdx);
        code.Mov(R9d, 0);
        code.Mov(Eax, SystemCalls.ReadProcessMemory);
        code.Syscall();
        code.Lea(Rsp, At(Rsp, 32));
        code.Ret();

        // Map(address, length, protection, flags, descriptor)
        ulong map = code.Align();
        code.Mov(R10, Rcx);
        code.Mov(R9d, 0);
        code.Mov(Eax, SystemCalls.Map);
        code.Syscall();
        code.Ret();

        // CompareExchange(address, expected, value) returns what was there.
        ulong compareExchange = code.Align();
        code.Mov(Rax, Rsi);
        code.With(Prefix.Lock);
        code.Cmpxchg(At(Rdi), Rdx);
        code.Ret();

        // AtomicAdd(address, amount)
        ulong atomicAdd = code.Align();
        code.With(Prefix.Lock);
        code.Add(At(Rdi), Esi);
        code.Ret();

        byte* mapped = ExecutableMemory.Publish(new ReadOnlySpan<byte>(buffer, (int)code.Position));
        process->SystemCall = (delegate*<long, long, long, long, long, long>)mapped;
        process->CopyMemory = (delegate*<long, void*, ulong, ulong, long>)(mapped + copyMemory);
        process->AtomicAdd = (delegate*<int*, int, void>)(mapped + atomicAdd);
        process->Map = (delegate*<long, long, long, long, long, long>)(mapped + map);
        process->CompareExchange = (delegate*<void*, long, long, long>)(mapped + compareExchange);
        return mapped != null;
    }
}
