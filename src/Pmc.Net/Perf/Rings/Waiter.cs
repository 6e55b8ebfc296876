using System.Runtime.InteropServices;
using PmcNet.Interop;

namespace PmcNet.Perf;

/// <summary>Where the delivery thread sleeps: until a descriptor is ready, a time has come or another thread wakes it.</summary>
internal sealed unsafe class Waiter : IDisposable
{
    private const long NanosecondsPerSecond = 1_000_000_000;

    private readonly DescriptorHandle _wake;
    private PollEntry[] _entries = [];

    /// <exception cref="PmcException">There is no descriptor left.</exception>
    public Waiter()
    {
        int descriptor = Libc.eventfd(0, Libc.O_CLOEXEC | Libc.EFD_NONBLOCK), errno = Marshal.GetLastPInvokeError();
        _wake = descriptor >= 0
            ? new DescriptorHandle(descriptor)
            : throw Refusals.Of("Sampling cannot start.", errno, UnavailableCause.DescriptorLimit).ToException();
        Watch([]);
    }

    /// <summary>The eventfd that wakes the delivery thread when it is written to.</summary>
    public int WakeDescriptor => _wake.Number;

    public void Watch(IEnumerable<DescriptorHandle> descriptors) =>
        _entries =
            [.. descriptors.Append(_wake).Select(descriptor => new PollEntry { Descriptor = descriptor.Number, Wanted = Libc.POLLIN })];

    /// <summary>Whether the last wait found that nothing more will come from the descriptor at this position.</summary>
    public bool HasHungUp(int position) => (_entries[position].Happened & ~Libc.POLLIN) != 0;

    /// <summary>Ends a <see cref="Wait"/>. The caller must not let this overlap <see cref="Dispose"/>.</summary>
    public void Wake() => _ = Libc.eventfd_write(_wake.Number, 1);

    /// <summary>Waits until a descriptor is ready or <see cref="Clock"/> reaches the deadline. It may return early.</summary>
    public void Wait(long deadline)
    {
        long left = Math.Max(deadline - Clock.Now(), 0);
        var timeout = new Timespec { Seconds = left / NanosecondsPerSecond, Nanoseconds = left % NanosecondsPerSecond };
        fixed (PollEntry* entries = _entries)
        {
            if (Libc.ppoll(entries, (nuint)_entries.Length, &timeout, null) < 0
                && Marshal.GetLastPInvokeError() is not Errno.EINTR and int errno)
            {
                throw Refusals.Of("Waiting for samples failed.", errno, UnavailableCause.ReadFailed).ToException();
            }
        }

        ulong count;
        if (_entries[^1].Happened != 0)
            _ = Libc.eventfd_read(_wake.Number, &count);
    }

    public void Dispose() => _wake.Dispose();
}
