using System.Diagnostics;
using System.Reflection;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics.X86;
using System.Text;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>What the process needs once, set up at its first instrumented region.</summary>
internal static unsafe class Installation
{
    private const string PermanentNames =
        "libc.so\0libc.musl\0libm.so\0ld-linux\0ld-musl\0libstdc++.so\0libgcc_s.so\0libpthread.so\0libdl.so\0librt.so\0"
        + "libcoreclr.so\0libclrjit.so\0libclrgc.so\0libclrgcexp.so\0[vdso]\0libSystem.Native.so\0libSystem.Globalization.Native.so\0"
        + "libSystem.IO.Compression.Native.so\0libSystem.Security.Cryptography.Native.OpenSsl.so\0";

    private static readonly object Lock = new();
    private static volatile bool s_isCompiled, s_areCallTreesCompiled, s_isSimulationCompiled;

    /// <summary>Null until the first instrumented region.</summary>
    public static ProcessContext* Process { get; private set; }

    /// <summary>The thread-specific slot in which signal handlers find the thread's context.</summary>
    public static uint ContextKey { get; private set; }

    /// <summary>Why no thread can run instrumented at present, or null. Asking installs nothing.</summary>
    public static string? FindObstacle()
    {
        const int ShadowStackStatus = 0x5005, XSaveEnabled = 1 << 27;
        if (!Platform.IsSupported || !Platform.IsX64)
            return "Instrumented counting needs Linux on x64.";
        if (Debugger.IsAttached)
        {
            return "Instrumented counting is off while a debugger is attached, since breakpoints and stepping need the original code. "
                + "Detach it.";
        }

        if (!X86Base.IsSupported || (X86Base.CpuId(1, 0).Ecx & XSaveEnabled) == 0)
            return "Instrumented counting needs XSAVE, and hardware intrinsics left enabled in the runtime.";

        ulong features = 0;
        return Libc.syscall(SystemCalls.ArchitectureControl, ShadowStackStatus, (nint)(&features), 0, 0, 0) == 0 && (features & 1) != 0
            ? "Instrumented counting cannot run with a shadow stack. Start the program with GLIBC_TUNABLES=glibc.cpu.hwcaps=-SHSTK."
            : null;
    }

    /// <summary>Installs what is missing. Returns why that is not possible, or null.</summary>
    /// <param name="thorough">Also look at the handlers that we do not wrap.</param>
    public static string? Ensure(bool thorough = true)
    {
        lock (Lock)
        {
            return (Process == null ? Install() : null)
                ?? (SignalHooks.Install(Process, thorough) ? null : "Instrumented counting could not wrap the program's signal handlers.");
        }
    }

    /// <summary>Compiles the translator and installs its hooks. It must return before a thread enters translated code.</summary>
    public static void EnsureCompiled()
    {
        if (s_isCompiled)
            return;

        Precompiler.CompileTranslator(backwards: false);
        lock (Lock)
        {
            if (!s_isCompiled && ProtectHook.Install(Process))
                LoaderHook.Install(Process);
            s_isCompiled = true;
        }
    }

    /// <summary>Compiles what only exact profiles need, so that a process's first count does not wait for it.</summary>
    public static void EnsureCallTreesCompiled()
    {
        if (!s_areCallTreesCompiled)
            Precompiler.CompileCallTrees();
        s_areCallTreesCompiled = true;
    }

    /// <summary>Compiles what only the simulation needs, and builds its table of opcodes.</summary>
    public static void EnsureSimulationCompiled()
    {
        if (s_isSimulationCompiled)
            return;

        EnsureCallTreesCompiled();
        Precompiler.CompileSimulation();
        Process->OpcodeFacts = OpcodeFacts.Table;
        s_isSimulationCompiled = true;
    }

    /// <summary>Compiles all that following the whole process needs.</summary>
    public static void EnsureFollowersCompiled()
    {
        EnsureCompiled();
        EnsureCallTreesCompiled();
        Precompiler.CompileFollowers();
    }

    private static string? Install()
    {
        uint key;
        if (Libc.pthread_key_create(&key, 0) != 0)
            return "Instrumented counting found no free thread-specific key.";

        Precompiler.StartOnAnotherCore();
        var process = (ProcessContext*)NativeMemory.AllocZeroed((nuint)sizeof(ProcessContext));
        process->Shapes = Native(Decoder.Shapes);
        process->PermanentNames = Native(PermanentNames);
        process->ProgramPath = Native(Environment.ProcessPath ?? "");
        process->MapsPath = Native("/proc/self/maps");
        process->RuntimeCodeName = Native("/memfd:doublemapper");
        process->CacheName = Native("pmc.net");
        process->HookedHandlers = (ulong*)NativeMemory.AllocZeroed(ProcessContext.MaxHooks, sizeof(ulong));
        process->Pages = (CodePage*)NativeMemory.AllocZeroed(CodePage.Count, (nuint)sizeof(CodePage));
        process->ActivationSignal = ((delegate* unmanaged<int>)Libc.Export("__libc_current_sigrtmin"))();
        process->Id = Environment.ProcessId;
        if (!SystemCallStubs.Publish(process) || !SignalHooks.Publish(process, key))
            return "Instrumented counting needs executable memory, which a security policy refuses.";

        // This event is raised before any of the assembly's code can run.
        AppDomain.CurrentDomain.AssemblyLoad += (_, loaded) => NoteAssembly(process, loaded.LoadedAssembly);
        foreach (Assembly assembly in AppDomain.CurrentDomain.GetAssemblies())
            NoteAssembly(process, assembly);
        process->CollectibleFlag = Environment.Version.Major switch { 8 => 0x10000000, >= 9 and <= 11 => 0x00200000, _ => 0 };

        ContextKey = key;
        Process = process;
        return null;
    }

    private static void NoteAssembly(ProcessContext* process, Assembly assembly)
    {
        if (assembly.IsCollectible)
            process->HasCollectibleAssembly = true;
    }

    private static byte* Native(string text)
    {
        byte[] bytes = Encoding.UTF8.GetBytes(text);
        var copy = (byte*)NativeMemory.AllocZeroed((nuint)bytes.Length + 1);
        bytes.CopyTo(new Span<byte>(copy, bytes.Length));
        return copy;
    }
}
