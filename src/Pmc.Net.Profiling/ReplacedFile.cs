namespace PmcNet.Profiling;

/// <summary>Writes a file so that any earlier one stays whole until the new one is complete.</summary>
internal static class ReplacedFile
{
    public static string TemporaryBeside(string path) => $"{path}.{Path.GetRandomFileName()}";

    public static void Write(string path, Action<Stream> write)
    {
        string temporary = TemporaryBeside(path);
        try
        {
            using (var file = new FileStream(temporary, FileMode.CreateNew, FileAccess.Write))
                write(file);
            File.Move(temporary, path, overwrite: true);
        }
        finally
        {
            if (File.Exists(temporary))
                File.Delete(temporary);
        }
    }
}
