using System.Runtime.InteropServices;
using PmcNet.Interop;

namespace PmcNet.Counting;

/// <summary>
/// Tracks every thread that has counted, and releases its counters when it ends. Managed code must not run in an exiting thread, so the
/// pthread key's destructor is <c>sem_post</c> itself, which wakes a background thread to do the cleanup.
/// </summary>
internal static unsafe class ThreadRegistry
{
    private const int SemaphoreSize = 128;

    // The key's destructor runs shortly before the thread is gone, so the sweep is repeated after these delays.
    private static readonly int[] SweepDelaysMilliseconds = [1, 4, 20, 100, 500];

    private static readonly List<CountingThread> Threads = [];
    private static void* s_ended;
    private static uint s_key;
    private static uint? s_clearingKey;
    private static bool s_hasSweeper;

    public static CountingThread[] Snapshot()
    {
        lock (Threads)
            return [.. Threads];
    }

    /// <summary>Registers the calling thread.</summary>
    public static void Add(CountingThread thread)
    {
        if (!Platform.IsSupported)
            return;

        Sweep();
        Watch(thread);
        CountingHost.Real.ExistingModules?.NotifyThread(thread.Id, started: true);
    }

    private static void Watch(CountingThread thread)
    {
        lock (Threads)
        {
            Threads.Add(thread);
            if (s_ended == null && !CreateKey())
                return;
            _ = Libc.pthread_setspecific(s_key, s_ended);

            // A program that counts on its main thread alone needs no sweeper.
            if (!s_hasSweeper && thread.Id != Environment.ProcessId)
                s_hasSweeper = BackgroundThread.TryStart("Pmc.Net sweeper", SweepForever);
        }
    }

    /// <summary>Has a word zeroed when the calling thread ends. It must stay in place until the thread is released.</summary>
    public static bool TryClearAtExit(nint* word)
    {
        lock (Threads)
        {
            uint key;
            if (s_clearingKey is null && CpuRoutines.AreMapped && Libc.pthread_key_create(&key, CpuRoutines.ClearWord) == 0)
                s_clearingKey = key;
            return s_clearingKey is not null && Libc.pthread_setspecific(s_clearingKey.Value, word) == 0;
        }
    }

    private static bool CreateKey()
    {
        uint key;
        if (Libc.pthread_key_create(&key, Libc.Export("sem_post")) != 0)
            return false;

        s_key = key;
        s_ended = NativeMemory.AllocZeroed(SemaphoreSize);
        return Libc.sem_init(s_ended, 0, 0) == 0;
    }

    private static void SweepForever()
    {
        while (true)
        {
            if (Libc.sem_wait(s_ended) != 0)
                continue;

            for (int step = 0; step < SweepDelaysMilliseconds.Length; step++)
            {
                Thread.Sleep(SweepDelaysMilliseconds[step]);
                Sweep();
                while (Libc.sem_trywait(s_ended) == 0)
                    step = 0;
            }
        }
    }

    private static void Sweep()
    {
        List<int> ended = [];
        lock (Threads)
        {
            // IsAlive turns false while the thread still runs its destructors, perhaps from its code cache, so ask the kernel too.
            for (int i = Threads.Count - 1; i >= 0; i--)
            {
                CountingThread thread = Threads[i];
                if (!thread.Thread.IsAlive && !Libc.ThreadExists(thread.Id))
                {
                    Threads.RemoveAt(i);
                    thread.Release();
                    ended.Add(thread.Id);
                }
            }
        }

        foreach (int id in ended)
            CountingHost.Real.ExistingModules?.NotifyThread(id, started: false);
    }
}
