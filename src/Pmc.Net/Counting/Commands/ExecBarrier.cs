using System.Runtime.InteropServices;
using PmcNet.Interop;

namespace PmcNet.Counting;

/// <summary>A FIFO that a spawned child must open before its exec. The child blocks there until <see cref="Open"/>.</summary>
internal sealed class ExecBarrier : IDisposable
{
    private readonly DirectoryInfo _folder;
    private DescriptorHandle? _writer;

    public ExecBarrier()
    {
        const uint OwnerOnly = 0b110_000_000;
        try
        {
            _folder = Directory.CreateTempSubdirectory("pmc-");
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            throw new PmcException($"Counting a command without its children needs a temporary folder: {e.Message}", e);
        }

        Path = _folder.FullName + "/lock";
        if (Libc.mkfifo(Path, OwnerOnly) != 0)
        {
            int errno = Marshal.GetLastPInvokeError();
            Dispose();
            throw Refusals.Of($"The FIFO '{Path}' could not be made.", errno, UnavailableCause.NotSupported).ToException();
        }
    }

    public string Path { get; }

    /// <summary>Lets the child through. Returns the error number, or 0.</summary>
    public int Open()
    {
        int descriptor = Libc.open(Path, Libc.O_RDWR | Libc.O_CLOEXEC, 0), errno = Marshal.GetLastPInvokeError();
        _writer = new DescriptorHandle(descriptor);
        return descriptor < 0 ? errno : 0;
    }

    public void Dispose()
    {
        _writer?.Dispose();
        if (Directory.Exists(_folder.FullName))
            _folder.Delete(recursive: true);
    }
}
