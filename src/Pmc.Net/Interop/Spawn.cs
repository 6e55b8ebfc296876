using System.Buffers;
using System.Runtime.InteropServices;
using System.Text;

namespace PmcNet.Interop;

/// <summary>The calls that start and reap a child. Each returns the error number, or 0.</summary>
internal static unsafe class Spawn
{
    /// <summary>Starts a program as a child of the calling thread, with default signal dispositions and an empty mask.</summary>
    /// <param name="path">The program's file.</param>
    /// <param name="arguments">Its arguments, from its own name on.</param>
    /// <param name="environment">Its variables, as <c>NAME=value</c>.</param>
    /// <param name="barrier">A FIFO. If given, the child waits short of its exec until that has a writer.</param>
    /// <param name="process">The child's id.</param>
    /// <param name="onReady">Is called when only the spawn itself is left.</param>
    public static int Start(
        string path, IReadOnlyList<string> arguments, IReadOnlyList<string> environment, string? barrier, out int process,
        Action? onReady = null)
    {
        const int Words = Libc.OpaqueSize / sizeof(long);
        long* attributes = stackalloc long[Words], actions = stackalloc long[Words], signals = stackalloc long[Words];
        nint[] argv = ToNative(arguments), envp = ToNative(environment);

        // Reserves a descriptor number for the barrier, so that opening it in the child replaces no inherited descriptor.
        using DescriptorHandle? spare = barrier is null ? null : Libc.CreateMemoryFile();
        int error = 0, child = 0;
        void Check(int result) => error = error == 0 ? result : error;

        Check(Libc.posix_spawnattr_init(attributes));
        Check(Libc.posix_spawn_file_actions_init(actions));
        new Span<long>(signals, Words).Clear();
        Check(Libc.posix_spawnattr_setsigmask(attributes, signals));

        // Not sigfillset: glibc leaves its own two signals out of that, and then has the child ignore them.
        for (int i = 0; i < Words; i++)
            signals[i] = -1;
        Check(Libc.posix_spawnattr_setsigdefault(attributes, signals));
        Check(Libc.posix_spawnattr_setflags(attributes, Libc.POSIX_SPAWN_SETSIGDEF | Libc.POSIX_SPAWN_SETSIGMASK));
        if (spare is not null)
        {
            Check(Libc.posix_spawn_file_actions_addopen(actions, spare.Number, barrier!, Libc.O_RDONLY, 0));
            Check(Libc.posix_spawn_file_actions_addclose(actions, spare.Number));
        }

        onReady?.Invoke();
        fixed (nint* argumentList = argv, variableList = envp)
            error = error != 0 ? error : Libc.posix_spawn(&child, path, actions, attributes, argumentList, variableList);

        _ = Libc.posix_spawn_file_actions_destroy(actions);
        _ = Libc.posix_spawnattr_destroy(attributes);
        Free(argv);
        Free(envp);
        process = child;
        return error;
    }

    /// <summary>Confines the calling thread, and so its future children, to these CPUs.</summary>
    public static int BindCallingThread(IReadOnlyList<int> cpus)
    {
        byte[] mask = new byte[(cpus.Max() / 64 + 1) * sizeof(long)];
        foreach (int cpu in cpus)
            mask[cpu / 8] |= (byte)(1 << (cpu % 8));
        fixed (byte* bits = mask)
            return Libc.sched_setaffinity(0, (nuint)mask.Length, bits) < 0 ? Marshal.GetLastPInvokeError() : 0;
    }

    /// <summary>Waits for the child to end, but leaves it a zombie, so that its id is not yet free for reuse.</summary>
    public static int AwaitEnd(int process)
    {
        byte* info = stackalloc byte[Libc.OpaqueSize];
        while (Libc.waitid(Libc.P_PID, process, info, Libc.WEXITED | Libc.WNOWAIT) < 0)
        {
            if (Marshal.GetLastPInvokeError() is not Errno.EINTR and int errno)
                return errno;
        }

        return 0;
    }

    /// <summary>A list that ends with a null pointer.</summary>
    private static nint[] ToNative(IReadOnlyList<string> texts)
    {
        nint[] list = new nint[texts.Count + 1];
        for (int i = 0; i < texts.Count; i++)
            list[i] = ToNative(texts[i]);
        return list;
    }

    private static void Free(nint[] list)
    {
        foreach (nint text in list)
            Marshal.FreeCoTaskMem(text);
    }

    /// <summary>Encodes as UTF-8. A lone surrogate from U+DC80 to U+DCFF becomes the raw byte 0x80 to 0xFF.</summary>
    private static nint ToNative(string text)
    {
        int room = Encoding.UTF8.GetMaxByteCount(text.Length) + 1;
        nint memory = Marshal.AllocCoTaskMem(room);
        var free = new Span<byte>((void*)memory, room);
        for (ReadOnlySpan<char> rest = text; !rest.IsEmpty;)
        {
            bool isByte = Rune.DecodeFromUtf16(rest, out Rune rune, out int length) != OperationStatus.Done
                && rest[0] is >= '\uDC80' and <= '\uDCFF';
            free[0] = (byte)rest[0];
            free = free[(isByte ? 1 : rune.EncodeToUtf8(free))..];
            rest = rest[length..];
        }

        free[0] = 0;
        return memory;
    }

    public static int Reap(int process, out int status, out ResourceUsage usage)
    {
        fixed (int* statusWord = &status)
        fixed (ResourceUsage* used = &usage)
            return Libc.wait4(process, statusWord, 0, used) < 0 ? Marshal.GetLastPInvokeError() : 0;
    }
}
