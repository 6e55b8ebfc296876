using System.Runtime.InteropServices;
using System.Text;

namespace PmcNet.Testing.Baselines;

/// <summary>Reads and changes a baseline file. It is replaced whole, so readers need no lock.</summary>
internal static partial class BaselineFile
{
    public const int MaxBytes = 16 << 20;

    private static readonly UTF8Encoding StrictUtf8 = new(encoderShouldEmitUTF8Identifier: false, throwOnInvalidBytes: true);

    /// <summary>The file beside a test's source.</summary>
    public static string For(string sourceFile, string searchFrom)
    {
        string path = Path.ChangeExtension(sourceFile, ".baselines");
        if (Directory.Exists(Path.GetDirectoryName(Path.GetFullPath(path))))
            return Path.GetFullPath(path);

        // A deterministic build records /_/ for the repository's root, and tests may run where they were not built.
        string[] steps = sourceFile.Split('/', '\\');
        for (int skipped = 1; skipped < steps.Length; skipped++)
        {
            for (string? folder = searchFrom; folder is not null; folder = Path.GetDirectoryName(folder))
            {
                string candidate = Path.Combine([folder, .. steps[skipped..]]);
                if (File.Exists(candidate) || File.Exists(Path.ChangeExtension(candidate, ".baselines")))
                    return Path.ChangeExtension(candidate, ".baselines");
            }
        }

        throw new BaselineException(
            $"The folder of {sourceFile} is not on this machine, so its baselines cannot be found. Run the tests in their checkout.");
    }

    public static BaselineDocument Read(string path) => Guarded(path, () =>
    {
        if (!Path.Exists(path))
            return new BaselineDocument(["# Written by Pmc.Net.Testing. Record again with PMC_UPDATE_BASELINES=1."], []);
        if (new FileInfo(path).Length > MaxBytes)
            throw new BaselineException($"{path}:1: The file is larger than {MaxBytes >> 20} MiB.");
        return BaselineFormat.Parse(Decode(File.ReadAllBytes(path), path), path);
    });

    /// <summary>Adds or replaces one baseline, keeping whatever other threads and processes have written.</summary>
    public static void Record(string path, Baseline baseline) => Guarded(path, () =>
    {
        path = Path.Exists(path) ? File.ResolveLinkTarget(path, returnFinalTarget: true)?.FullName ?? path : path;
        using var exclusive = new FolderLock(Path.GetDirectoryName(path)!);
        BaselineDocument document = Read(path);
        Baseline? old = document.Baselines.FirstOrDefault(known => known.Name == baseline.Name && known.Key == baseline.Key);
        string text = BaselineFormat.Write(document with
        {
            Baselines =
            [
                .. document.Baselines.Where(known => !ReferenceEquals(known, old)), baseline with { Comments = old?.Comments ?? [] },
            ],
        });

        string temporary = path + ".tmp";
        try
        {
            using (var file = File.Create(temporary))
            {
                file.Write(Encoding.UTF8.GetBytes(text));
                file.Flush(flushToDisk: true);
            }

            File.Move(temporary, path, overwrite: true);
        }
        finally
        {
            File.Delete(temporary);
        }

        return document;
    });

    private static T Guarded<T>(string path, Func<T> access)
    {
        try
        {
            return access();
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            throw new BaselineException($"{path}: {e.Message}", e);
        }
    }

    private static string Decode(byte[] bytes, string path)
    {
        // The file begins with ASCII, so a zero byte marks UTF-16 that has no byte-order mark.
        Encoding unmarked =
            bytes switch { [0, not 0, ..] => Encoding.BigEndianUnicode, [not 0, 0, ..] => Encoding.Unicode, _ => StrictUtf8 };
        try
        {
            using var reader = new StreamReader(new MemoryStream(bytes), unmarked, detectEncodingFromByteOrderMarks: true);
            return reader.ReadToEnd();
        }
        catch (DecoderFallbackException)
        {
            int line = Encoding.UTF8.GetString(bytes).Split('\uFFFD')[0].Count(c => c == '\n') + 1;
            throw new BaselineException($"{path}:{line}: This is not UTF-8 or UTF-16 text. Save the file as UTF-8.");
        }
    }

    /// <summary>Locks the folder itself, which leaves no file behind, survives the rename, and ends with a process that dies.</summary>
    private sealed partial class FolderLock : IDisposable
    {
        private const int CloseOnExec = 0x80000, Exclusive = 2, Unlock = 8, Interrupted = 4;

        private readonly int _descriptor;

        public FolderLock(string folder)
        {
            _descriptor = open(folder, CloseOnExec);
            while (_descriptor < 0 || flock(_descriptor, Exclusive) != 0)
            {
                if (Marshal.GetLastPInvokeError() is not Interrupted and int errno)
                {
                    Dispose();
                    throw new IOException($"Its folder cannot be locked: {Marshal.GetPInvokeErrorMessage(errno)}");
                }
            }
        }

        public void Dispose()
        {
            // A child that is being started holds a copy of the descriptor for a moment.
            _ = flock(_descriptor, Unlock);
            _ = close(_descriptor);
        }

        [LibraryImport("libc", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
        private static partial int open(string path, int flags);

        [LibraryImport("libc", SetLastError = true)]
        private static partial int flock(int descriptor, int operation);

        [LibraryImport("libc")]
        private static partial int close(int descriptor);
    }
}
