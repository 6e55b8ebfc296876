using System.Diagnostics;
using System.Globalization;
using System.Numerics;
using System.Reflection;
using System.Reflection.Emit;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using PmcNet.Interop;
using static Iced.Intel.AssemblerRegisters;

namespace PmcNet.Scenarios;

/// <summary>
/// Work that is hard on a translator. Each case turns a seed into a result that must be the same inside a region and outside.
/// </summary>
internal static unsafe class TortureCases
{
    // The child exits at once with the argument, and the parent reaps it.
    private static readonly Routine Forker = new((a, _) =>
    {
        var parent = a.CreateLabel();
        a.mov(r9, rdi);
        a.xor(edi, edi);
        a.xor(esi, esi);

        // A clone that signals nobody, so that the runtime does not reap it.
        a.mov(eax, 56);
        a.syscall();
        a.test(eax, eax);
        a.jnz(parent);
        a.mov(rdi, r9);
        a.mov(eax, 60);
        a.syscall();
        a.Label(ref parent);
        a.mov(edi, eax);
        a.lea(rsi, __[rsp - 8]);
        a.mov(edx, 0x40000000);
        a.xor(r10d, r10d);
        a.mov(eax, 61);
        a.syscall();
        a.movzx(eax, __byte_ptr[rsi + 1]);
        a.ret();
    });

    /// <summary>Promotes a graph and then points it at young objects, while collections switch the barrier back and forth.</summary>
    public static long WriteBarrier(int seed)
    {
        var random = new Random(seed);
        var old = new (object Tag, int[] Young)[20_000];
        for (int i = 0; i < 100_000; i++)
        {
            old[random.Next(old.Length)] = (new byte[i % 20_000 == 0 ? 1 << 20 : 8], [i, seed]);
            if (i % 40_000 == 0)
                GC.Collect(i == 0 ? 0 : 2, GCCollectionMode.Forced, blocking: false);
        }

        return old.Sum(entry => entry.Young is null ? 0L : entry.Young[0] + entry.Young[1] + ((byte[])entry.Tag).Length);
    }

    /// <summary>The loop makes no call, so only a signal can stop it for the collection that it waits for.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static long SpinWhileAnotherThreadCollects(int seed)
    {
        int[] done = [0, seed];
        new Thread(() =>
        {
            GC.Collect();
            Volatile.Write(ref done[0], 1);
        }).Start();
        while (Volatile.Read(ref done[0]) == 0)
        {
        }

        return done[1];
    }

    public static long HardwareExceptions(int seed) => Enumerable.Range(seed, 8).Sum(i =>
    {
        try
        {
            return Fault(i % 4, i % 4 == 0 ? null : new StrongBox<object>(), 0);
        }
        catch (Exception e) when (e is NullReferenceException or ArithmeticException)
        {
            return e.GetType().Name.Length * 1000L + (e.StackTrace.Contains(nameof(Fault)) ? i : 0);
        }
    });

    public static long ThrowFilterFinally(int seed)
    {
        long trail = 0;
        void Descend(int depth)
        {
            try
            {
                if (depth == 0)
                    throw new InvalidOperationException(seed.ToString(CultureInfo.InvariantCulture));
                Descend(depth - 1);
            }
            catch (InvalidOperationException) when (depth == 5)
            {
                throw;
            }
            finally
            {
                trail = trail * 3 + depth;
            }
        }

        try
        {
            Descend(10);
        }
        catch (InvalidOperationException e)
        {
            trail += e.Message.Length;
        }

        return trail;
    }

    public static long ThreadsTasksAndLocks(int seed)
    {
        long total = 0;
        var gate = new object();
        Parallel.For(0, 50, i =>
        {
            lock (gate)
                total += i * (long)seed;
        });
        Thread.Sleep(1);
        return total + Task.Factory.StartNew(() => seed, TaskCreationOptions.LongRunning).Result;
    }

    public static long StartAProcess(int seed)
    {
        using var child = Process.Start("/bin/sh", ["-c", $"exit {seed % 100}"]);
        child.WaitForExit();
        return child.ExitCode;
    }

    public static long Fork(int seed) => Forker.Call(seed % 100 + 1);

    /// <summary>Methods of the same size are compiled, dropped and collected, so that their addresses are used again.</summary>
    public static long DynamicMethods(int seed) => Enumerable.Range(seed, 12).Sum(i =>
    {
        if (i % 4 == 0)
            CollectAndFinalise();
        var method = new DynamicMethod("generated", typeof(long), [typeof(long)]);
        EmitAdder(method.GetILGenerator(), i);
        return method.CreateDelegate<Func<long, long>>()(1) * i;
    });

    public static long CollectibleAssemblies(int seed) => Enumerable.Range(seed, 3).Sum(i =>
    {
        CollectAndFinalise();
        TypeBuilder type = AssemblyBuilder.DefineDynamicAssembly(new AssemblyName("generated"), AssemblyBuilderAccess.RunAndCollect)
            .DefineDynamicModule("generated").DefineType("Generated");
        EmitAdder(
            type.DefineMethod("Add", MethodAttributes.Public | MethodAttributes.Static, typeof(long), [typeof(long)]).GetILGenerator(), i);
        return type.CreateType().GetMethod("Add").CreateDelegate<Func<long, long>>()(1) * i;
    });

    public static long RewrittenCode(int seed)
    {
        using var routine = new Routine((a, _) => a.ret());
        return Enumerable.Range(seed, 5).Sum(i =>
        {
            routine.Rewrite((a, _) =>
            {
                var later = a.CreateLabel();
                a.jmp(later);
                a.Label(ref later);
                a.lea(rax, __[rdi + i]);
                a.ret();
            });
            return routine.Call(i);
        });
    }

    public static long LoadAndUnloadLibraries(int seed) =>
        new[] { ("libz.so.1", "compressBound"), ("liblzma.so.5", "lzma_block_buffer_bound") }.Sum(entry =>
    {
        if (!NativeLibrary.TryLoad(entry.Item1, out nint library))
            return 0;
        long bound = ((delegate* unmanaged<long, long>)NativeLibrary.GetExport(library, entry.Item2))(seed);
        NativeLibrary.Free(library);
        return bound;
    });

    /// <summary>New instantiations go through the JIT, call counting and the dispatch stubs that the runtime patches.</summary>
    public static long GenericsAndInterfaces(int seed)
    {
        Type[] types = [typeof(byte), typeof(short), typeof(int), typeof(long), typeof(float), typeof(double), typeof(decimal)];
        var sums = types.Select(type => (ISum)Activator.CreateInstance(typeof(Sum<>).MakeGenericType(type))).ToArray();
        return Enumerable.Range(seed, 2000).Sum(i => sums[i / 100 % sums.Length].UpTo(i % 16));
    }

    public static long CallbackFromNativeCode(int seed)
    {
        var random = new Random(seed);
        int[] numbers = [.. Enumerable.Range(0, 500).Select(_ => random.Next())];
        fixed (int* first = numbers)
        {
            ((delegate* unmanaged<int*, nint, nint, delegate* unmanaged<int*, int*, int>, void>)Libc.Export("qsort"))(first,
                numbers.Length, 4, &Compare);
        }

        return numbers[100];
    }

    public static long VectorsAndDeepRecursion(int seed)
    {
        static float Descend(Vector<float> live, int depth) =>
            depth == 0 ? 0 : Descend(live + Vector<float>.One, depth - 1) + Vector.Sum(live) % 7;
        return (long)Descend(new Vector<float>(seed % 100), 1500);
    }

    public static long NestedRegions(int seed)
    {
        using var inner = Pmc.StartCount(seed % 2 == 0 ? "instr,branches" : "instr,task-clock", Instrumented.Options);
        long result = ThrowFilterFinally(seed);
        inner.Pause();
        result += HardwareExceptions(seed);
        inner.Resume();
        Check.That(inner.Read()[0].Value <= inner.StopCount()[0].Value && inner.StopCount()[0].Value > 1000);
        return result;
    }

    public static long AThreadEndsInsideARegion(int seed)
    {
        CountRegion region = null;
        var thread = new Thread(() => region = Pmc.StartCount("instr", Instrumented.Options));
        thread.Start();
        thread.Join();
        return seed + (long)region.StopCount()[0].Cause;
    }

    public static long RandomMachineCode(int seed)
    {
        using Routine program = RandomProgram.Create(seed);
        return program.Call(300);
    }

    private static void CollectAndFinalise()
    {
        GC.Collect();
        GC.WaitForPendingFinalizers();
    }

    private static void EmitAdder(ILGenerator il, int amount)
    {
        il.Emit(OpCodes.Ldarg_0);
        il.Emit(OpCodes.Ldc_I8, 1000L + amount);
        il.Emit(OpCodes.Add);
        il.Emit(OpCodes.Ret);
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static long Fault(int kind, StrongBox<object> box, int zero)
    {
        // The first faults inside the write barrier, or just before it.
        box.Value = box;
        return kind switch { 1 => 1 / zero, 2 => int.MinValue / (zero - 1), _ => (new string[1])[zero].Length };
    }

    [UnmanagedCallersOnly]
    private static int Compare(int* left, int* right) => left->CompareTo(*right);

    private interface ISum
    {
        long UpTo(int limit);
    }

    private sealed class Sum<T> : ISum
        where T : INumber<T>
    {
        public long UpTo(int limit) =>
            long.CreateTruncating(Enumerable.Range(0, limit).Aggregate(T.Zero, (sum, i) => sum + T.CreateTruncating(i)));
    }
}
