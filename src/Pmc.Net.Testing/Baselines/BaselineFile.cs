using System.Text;
using PmcNet.Interop;

namespace PmcNet.Testing.Baselines;

/// <summary>Reads and changes a baseline file. It is replaced whole, so readers need no lock.</summary>
internal static class BaselineFile
{
    public const int MaxBytes = 16 << 20;

    // Threads queue here, so that only processes have to poll for the lock.
    private static readonly object Writing = new();
    private static readonly UTF8Encoding StrictUtf8 = new(encoderShouldEmitUTF8Identifier: false, throwOnInvalidBytes: true);

    /// <summary>The path of the baseline file beside a test's source file.</summary>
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

    public static BaselineDocument Read(string path, Dialect? dialect = null) => Guarded(path, () =>
    {
        try
        {
            byte[] bytes = SharedFile.Retry(() => BoundedFile.ReadBytes(path, MaxBytes))
                ?? throw new BaselineException($"{path}:1: The file is larger than {MaxBytes >> 20} MiB.");
            return BaselineFormat.Parse(Decode(bytes, path), path, dialect);
        }
        catch (FileNotFoundException)
        {
            return new BaselineDocument(["# Written by Pmc.Net.Testing. Record again with PMC_UPDATE_BASELINES=1."], []);
        }
    });

    /// <summary>Adds or replaces one baseline, keeping whatever other threads and processes have written.</summary>
    public static void Record(string path, Baseline baseline) => Change(path, document => With(baseline, document));

    /// <summary>Changes a file under its lock. If the change returns null, the file is deleted.</summary>
    public static void Change(string path, Func<BaselineDocument, BaselineDocument?> change, Dialect? dialect = null) => Guarded(path, () =>
    {
        path = Path.Exists(path) ? File.ResolveLinkTarget(path, returnFinalTarget: true)?.FullName ?? path : path;
        lock (Writing)
        {
            using FileStream exclusive = SharedFile.Lock(path);
            BaselineDocument? document = change(Read(path, dialect));
            byte[] content = document is null ? [] : Encoding.UTF8.GetBytes(BaselineFormat.Write(document, dialect));
            if (content.Length > MaxBytes)
                throw new BaselineException($"{path}: The file would grow past {MaxBytes >> 20} MiB. Split the tests among more files.");
            if (document is null)
                File.Delete(path);
            else
                SharedFile.Replace(path, content);
            return document;
        }
    });

    public static BaselineDocument With(Baseline baseline, BaselineDocument document)
    {
        Baseline? old = document.Baselines.FirstOrDefault(known => known.Name == baseline.Name && known.Key == baseline.Key);
        return document with
        {
            Baselines =
            [
                .. document.Baselines.Where(known => !ReferenceEquals(known, old)), baseline with { Comments = old?.Comments ?? [] },
            ],
        };
    }

    public static T Guarded<T>(string path, Func<T> access)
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
}
