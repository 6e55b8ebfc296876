using System.Buffers;
using System.Text;

namespace PmcNet.Tool.Shell;

/// <summary>Gets back the bytes of arguments that are not UTF-8, which the runtime replaces, so that the command receives them.</summary>
internal static class RawArguments
{
    /// <summary>The arguments, with each such byte in the form that <see cref="LaunchedCommand"/> takes.</summary>
    public static string[] Restore(string[] args) =>
        Array.Exists(args, argument => argument.Contains('\uFFFD')) && File.Exists("/proc/self/cmdline") ? ReadLast(args.Length) : args;

    private static string[] ReadLast(int count)
    {
        var text = new StringBuilder();
        for (ReadOnlySpan<byte> rest = File.ReadAllBytes("/proc/self/cmdline"); !rest.IsEmpty;)
        {
            bool isValid = Rune.DecodeFromUtf8(rest, out Rune rune, out int length) == OperationStatus.Done;
            text.Append(isValid ? rune.ToString() : ((char)(0xDC00 + rest[0])).ToString());
            rest = rest[(isValid ? length : 1)..];
        }

        return text.ToString().Split('\0')[^(count + 1)..^1];
    }
}
