using System.Text;
using System.Text.Json;
using System.Text.Json.Serialization;

namespace PmcNet.Profiling.Formats;

/// <summary>A saved profile: JSON that names its format and version before anything else.</summary>
internal static class SavedProfile
{
    public const int MaxBytes = 512 << 20, MaxDepth = 2048;

    private const string Format = "pmc-profile";
    private const int Version = 1;

    private static readonly JsonSerializerOptions Json = new()
    {
        PropertyNamingPolicy = JsonNamingPolicy.CamelCase,
        UnmappedMemberHandling = JsonUnmappedMemberHandling.Disallow,
        Converters = { new JsonStringEnumConverter<FrameKind>(allowIntegerValues: false), new StackNodeConverter() },
    };

    public static void Write(ProfileData data, string path)
    {
        ArgumentException.ThrowIfNullOrEmpty(path);

        // Renaming over a device or a link would replace it.
        bool inPlace = Path.GetFullPath(path).StartsWith("/dev/", StringComparison.Ordinal) || new FileInfo(path).LinkTarget is not null;
        string temporary = inPlace ? path : $"{path}.{Path.GetRandomFileName()}";
        try
        {
            using (var file = new FileStream(temporary, FileMode.Create, FileAccess.Write))
                JsonSerializer.Serialize(file, new Envelope(Format, Version, data), Json);
            if (!inPlace)
                File.Move(temporary, path, overwrite: true);
        }
        finally
        {
            if (!inPlace && File.Exists(temporary))
                File.Delete(temporary);
        }
    }

    public static ProfileData Read(string path)
    {
        using FileStream file = File.OpenRead(path);
        using var bytes = new MemoryStream();
        byte[] chunk = new byte[1 << 16];
        for (int got; (got = file.Read(chunk)) > 0;)
        {
            bytes.Write(chunk, 0, got);
            if ((file.CanSeek && file.Length > MaxBytes) || bytes.Length > MaxBytes)
                throw new InvalidDataException($"{path} is larger than the {MaxBytes >> 20} MiB that a profile may be.");
        }

        return Parse(bytes.ToArray(), path);
    }

    public static ProfileData Parse(byte[] bytes, string path)
    {
        // An editor or a shell's redirection may have added a byte-order mark, or turned it into UTF-16.
        if (bytes is [0xEF or 0xFF or 0xFE, ..])
            bytes = Encoding.UTF8.GetBytes(new StreamReader(new MemoryStream(bytes)).ReadToEnd());
        if (bytes.AsSpan().StartsWith("PERFILE"u8))
            throw new InvalidDataException($"{path} is perf's own data. Open it with perf report.");

        try
        {
            Header? header = JsonSerializer.Deserialize<Header>(bytes);
            if (header?.Format != Format)
                throw new InvalidDataException($"{path} is not a Pmc.Net profile.");
            if (header.Version != Version)
            {
                throw new InvalidDataException(FormattableString.Invariant(
                    $"{path} is in version {header.Version} of the profile format, and this release reads version {Version}. ")
                    + "Update Pmc.Net.");
            }

            ProfileData? data = JsonSerializer.Deserialize<Envelope>(bytes, Json)?.Profile;
            return FindFlaw(data) is { } flaw ? throw new InvalidDataException($"{path} is damaged: {flaw}.") : data!;
        }
        catch (JsonException e)
        {
            throw new InvalidDataException(
                FormattableString.Invariant($"{path} is damaged or is not a Pmc.Net profile: ")
                + FormattableString.Invariant($"it cannot be read at line {e.LineNumber + 1}, byte {e.BytePositionInLine} ({e.Path})."), e);
        }
    }

    private static string? FindFlaw(ProfileData? data)
    {
        if (data is not { Event: not null, Unit: not null, Architecture: not null }
            || data is not { Notes: not null, Frames: not null, Stacks: not null, Code: not null }
            || data.Notes.Contains(null)
            || data.Frames.Any(frame => frame is not { Name: not null, Module: not null } || !Enum.IsDefined(frame.Kind))
            || data.Code.Any(code => code is not { Version: not null, Bytes: not null, Offsets: not null, Costs: not null }))
        {
            return "a part is missing";
        }

        int[] depths = new int[data.Stacks.Length];
        Int128 sum = 0;
        for (int i = 0; i < depths.Length; i++)
        {
            var (parent, frame, self) = data.Stacks[i];
            if (parent < -1 || parent >= i || (uint)frame >= (uint)data.Frames.Length || self < 0 || (sum += self) > long.MaxValue)
                return FormattableString.Invariant($"stack {i} has a caller, a method or a cost that cannot be");
            if ((depths[i] = parent < 0 ? 1 : depths[parent] + 1) > MaxDepth)
                return FormattableString.Invariant($"stack {i} is deeper than {MaxDepth}");
        }

        return data.Code.Any(code => (uint)code.Frame >= (uint)data.Frames.Length || code.Offsets.Length != code.Costs.Length
            || code.Costs.Any(cost => cost < 0 || (sum -= cost) < 0)) ? "a method's instructions do not fit its cost" : null;
    }

    private sealed record Header(
        [property: JsonPropertyName("format")] string? Format, [property: JsonPropertyName("version")] int Version);

    private sealed record Envelope(string Format, int Version, ProfileData? Profile);

    /// <summary>As <c>[parent, frame, self]</c>, since a profile is mostly these.</summary>
    private sealed class StackNodeConverter : JsonConverter<StackNode>
    {
        public override StackNode Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options) =>
            reader.TokenType == JsonTokenType.StartArray
            && reader.Read() && reader.GetInt32() is var parent && reader.Read() && reader.GetInt32() is var frame && reader.Read()
            && reader.GetInt64() is var self
            && reader.Read() && reader.TokenType == JsonTokenType.EndArray
                ? new StackNode(parent, frame, self)
                : throw new JsonException();

        public override void Write(Utf8JsonWriter writer, StackNode value, JsonSerializerOptions options)
        {
            writer.WriteStartArray();
            writer.WriteNumberValue(value.Parent);
            writer.WriteNumberValue(value.Frame);
            writer.WriteNumberValue(value.Self);
            writer.WriteEndArray();
        }
    }
}
