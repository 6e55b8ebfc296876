using System.Text;
using System.Text.Json;
using System.Text.Json.Serialization;
using PmcNet.Interop;
using static System.FormattableString;

namespace PmcNet.Profiling.Formats;

/// <summary>A saved profile: JSON that begins with its format and version.</summary>
internal static partial class SavedProfile
{
    public const int MaxBytes = 512 << 20;

    private const string Format = "pmc-profile";

    // Version 2 added calls, files and lines. All are optional, so one reader serves both versions.
    private const int FirstVersion = 1, Version = 2, SniffedBytes = 64;

    private static readonly JsonContext Json = new(new JsonSerializerOptions
    {
        PropertyNamingPolicy = JsonNamingPolicy.CamelCase,
        DefaultIgnoreCondition = JsonIgnoreCondition.WhenWritingNull,
        Converters =
        {
            new JsonStringEnumConverter<FrameKind>(allowIntegerValues: false),
            new RowConverter<StackNode>(
                3, 4, node => [node.Parent, node.Frame, node.Self, node.Calls],
                row => checked(new StackNode((int)row[0], (int)row[1], row[2], row[3]))),
            new RowConverter<LineCost>(
                4, 5, line => [line.Frame, line.Line, line.Callee, line.Cost, line.Calls],
                row => checked(new LineCost((int)row[0], (int)row[1], (int)row[2], row[3], row[4]))),
            new RowConverter<LineStart>(2, 2, start => [start.Offset, start.Line], row => checked(new LineStart((int)row[0], (int)row[1]))),
        },
    });

    private static readonly JsonContext StrictJson =
        new(new JsonSerializerOptions(Json.Options) { UnmappedMemberHandling = JsonUnmappedMemberHandling.Disallow });

    public static void Write(ProfileData data, string path)
    {
        ArgumentException.ThrowIfNullOrEmpty(path);

        void Serialize(Stream file) => JsonSerializer.Serialize(file, new Envelope(Format, Version, data), Json.Envelope);

        // Renaming over a device or a link would replace it.
        if (!Path.GetFullPath(path).StartsWith("/dev/", StringComparison.Ordinal) && new FileInfo(path).LinkTarget is null)
        {
            ReplacedFile.Write(path, Serialize);
            return;
        }

        using var inPlace = new FileStream(path, FileMode.Create, FileAccess.Write);
        Serialize(inPlace);
    }

    /// <summary>The first bytes are checked first, so that a wrong file or a device is refused without filling memory.</summary>
    public static byte[] ReadStart(Stream file)
    {
        byte[] start = new byte[SniffedBytes];
        return start[..file.ReadAtLeast(start, start.Length, throwOnEndOfStream: false)];
    }

    /// <param name="file">The rest of the file.</param>
    /// <param name="path">Its name in errors.</param>
    /// <param name="maxBytes">The most that it may hold.</param>
    /// <param name="start">What <see cref="ReadStart"/> gave, if it has been called.</param>
    public static ProfileData Read(Stream file, string path, int maxBytes, byte[]? start = null)
    {
        start ??= ReadStart(file);
        if (BoundedFile.Decode(start).TrimStart() is [not ('{' or '\uFFFD'), ..])
            throw new InvalidDataException($"{path} is not a Pmc.Net profile.");

        byte[] rest = BoundedFile.ReadBytes(file, maxBytes - start.Length)
            ?? throw new InvalidDataException(Invariant($"{path} is larger than the {maxBytes >> 20} MiB that a profile may be."));
        return Parse([.. start, .. rest], path);
    }

    public static ProfileData Parse(byte[] bytes, string path)
    {
        // An editor or a shell's redirection may have added a byte-order mark, or converted the file to UTF-16.
        if (bytes is [0xEF or 0xFF or 0xFE, ..])
            bytes = Encoding.UTF8.GetBytes(BoundedFile.Decode(bytes));

        try
        {
            Header? header = JsonSerializer.Deserialize(bytes, Json.Header);
            if (header?.Format != Format)
                throw new InvalidDataException($"{path} is not a Pmc.Net profile.");
            if (header.Version is not (>= FirstVersion and <= Version))
            {
                throw new InvalidDataException(header.Version is null ? $"{path} is damaged: a part is missing at $.version." : Invariant(
                    $"{path} is in version {header.Version} of the profile format, and this release reads up to {Version}. ")
                    + "Update Pmc.Net.");
            }

            ProfileData? data = JsonSerializer.Deserialize(bytes, StrictJson.Envelope)?.Profile;
            return ProfileFlaws.Find(data) is { } flaw ? throw new InvalidDataException($"{path} is damaged: {flaw}.") : data!;
        }
        catch (JsonException e)
        {
            throw new InvalidDataException(
                $"{path} is damaged or is not a Pmc.Net profile: "
                + Invariant($"it cannot be read at line {e.LineNumber + 1}, byte {e.BytePositionInLine} ({e.Path})."), e);
        }
    }

    private sealed record Header(string? Format, int? Version);

    private sealed record Envelope(string Format, int Version, ProfileData? Profile);

    [JsonSourceGenerationOptions(GenerationMode = JsonSourceGenerationMode.Metadata)]
    [JsonSerializable(typeof(Header))]
    [JsonSerializable(typeof(Envelope))]
    private sealed partial class JsonContext : JsonSerializerContext;
}
