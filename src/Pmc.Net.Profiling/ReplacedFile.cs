namespace PmcNet.Profiling;

/// <summary>Writes a file so that any earlier one stays whole until the new one is complete.</summary>
internal static class ReplacedFile
{
    /// <summary>The name under which to write it.</summary>
    /// <exception cref="IOException">The path is that of a device or a pipe, which must not be replaced.</exception>
    public static string TemporaryBeside(string path) =>
        Path.GetDirectoryName(Path.GetFullPath(path)) is "/dev" or "/dev/fd" || Symbols.CodeBytes.IsPipe(path)
            ? throw new IOException($"'{path}' is not the name of an ordinary file.")
            : $"{path}.{Path.GetRandomFileName()}";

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
