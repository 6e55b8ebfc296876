using System.IO.Compression;
using System.Reflection.Metadata;
using System.Reflection.Metadata.Ecma335;
using System.Reflection.PortableExecutable;
using System.Runtime.InteropServices;
using PmcNet.Interop;
using static System.FormattableString;

namespace PmcNet.Profiling.Symbols;

/// <summary>An assembly's portable PDB, once it is known to be whole and to belong to the image that was loaded.</summary>
internal sealed class PortablePdb : IDisposable
{
    public const int MaxBytes = 256 << 20;

    private const int IdBytes = 20;
    private const string Mismatch = "its PDB is from another build", Damage = "its PDB is damaged";

    private static readonly string TooLarge = Invariant($"its PDB is larger than the limit of {MaxBytes >> 20} MiB");
    private static readonly Guid Sha256Algorithm = new("8829d00f-11b8-4213-878b-770e8597ac16");

    private readonly MetadataReaderProvider _provider;
    private readonly MetadataReader _reader;
    private Dictionary<MethodDefinitionHandle, MethodDebugInformationHandle>? _stateMachines;

    private PortablePdb(MetadataReaderProvider provider) => (_provider, _reader) = (provider, provider.GetMetadataReader());

    /// <summary>Why some of its methods have no lines. Null if nothing is wrong.</summary>
    public string? Flaw { get; private set; }

    /// <summary>Null if there is no PDB, or if there is one that cannot be trusted. Only the second is a flaw.</summary>
    public static PortablePdb? TryOpen(string assemblyPath, Guid id, out string? flaw)
    {
        flaw = null;
        try
        {
            using FileStream? assembly = CodeBytes.OpenRegularFile(assemblyPath);
            if (assembly is null)
                return null;

            using var image = new PEReader(assembly, PEStreamOptions.LeaveOpen);
            DebugDirectoryEntry[] entries = [.. image.ReadDebugDirectory()];
            byte[]? bytes = Embedded(assembly, entries) ?? Beside(assemblyPath);
            string[] checksums = [.. entries.Where(entry => entry.Type == DebugDirectoryEntryType.PdbChecksum)
                .Select(image.ReadPdbChecksumDebugDirectoryData).Where(checksum => checksum.AlgorithmName == "SHA256")
                .Select(checksum => Convert.ToHexString(checksum.Checksum.AsSpan()))];
            bool isLoadedImage = entries.Any(entry => entry.IsPortableCodeView && image.ReadCodeViewDebugDirectoryData(entry).Guid == id);
            return bytes is null ? null
                : bytes.AsSpan().StartsWith("Microsoft C/C++"u8) ? throw new NotSupportedException("its PDB is not a portable one")
                : isLoadedImage ? Verified(bytes, id, checksums)
                : throw new NotSupportedException("the assembly has been replaced since it was loaded");
        }
        catch (Exception e) when (IsDamage(e) || e is IOException or UnauthorizedAccessException or NotSupportedException)
        {
            flaw = e is NotSupportedException ? e.Message : IsDamage(e) ? Damage : "its PDB cannot be read";
            return null;
        }
    }

    /// <summary>Null if the method has no source, as when the compiler generated it.</summary>
    public MethodSource? SourceOf(ManagedBody body)
    {
        const int MethodTable = 0x06;
        int row = body.Token & 0xFFFFFF;
        if (body.Token >> 24 != MethodTable || row == 0 || row > _reader.MethodDebugInformation.Count)
            return null;

        try
        {
            SequencePoint[] points = PointsOf(MetadataTokens.MethodDebugInformationHandle(row));
            if (points.Length > 0)
                return SourceOf(points, body.Map);

            // The method that starts a state machine has no statements of its own, so it is placed at those of its body.
            _stateMachines ??= _reader.MethodDebugInformation.Select(handle => (Key: KickoffOf(handle), handle))
                .Where(pair => !pair.Key.IsNil).DistinctBy(pair => pair.Key).ToDictionary();
            return _stateMachines.TryGetValue(MetadataTokens.MethodDefinitionHandle(row), out var machine)
                ? SourceOf(PointsOf(machine), map: null)
                : null;
        }
        catch (Exception e) when (IsDamage(e))
        {
            Flaw = Damage;
            return null;
        }
    }

    public void Dispose() => _provider.Dispose();

    // The metadata reader does not turn every impossible size into BadImageFormatException.
    private static bool IsDamage(Exception e) => e is BadImageFormatException or InvalidDataException or EndOfStreamException
        or OverflowException or ArgumentException or InvalidOperationException;

    private static byte[]? Beside(string assemblyPath)
    {
        using FileStream? file = CodeBytes.OpenRegularFile(Path.ChangeExtension(assemblyPath, ".pdb"));
        return file is null ? null : BoundedFile.ReadBytes(file, MaxBytes) ?? throw new NotSupportedException(TooLarge);
    }

    /// <summary>The framework's reader of embedded PDBs gives no access to the bytes, which the checksum needs.</summary>
    private static byte[]? Embedded(FileStream assembly, DebugDirectoryEntry[] entries)
    {
        const int SignatureAndSize = 8;
        if (Array.FindIndex(entries, entry => entry.Type == DebugDirectoryEntryType.EmbeddedPortablePdb) is not (>= 0 and int found))
            return null;

        assembly.Position = (long)entries[found].DataPointer + SignatureAndSize;
        using var inflated = new DeflateStream(assembly, CompressionMode.Decompress, leaveOpen: true);
        return BoundedFile.ReadBytes(inflated, MaxBytes) ?? throw new NotSupportedException(TooLarge);
    }

    private static PortablePdb Verified(byte[] bytes, Guid id, string[] checksums)
    {
        var provider = MetadataReaderProvider.FromPortablePdbImage(ImmutableCollectionsMarshal.AsImmutableArray(bytes));
        try
        {
            DebugMetadataHeader header = provider.GetMetadataReader().DebugMetadataHeader ?? throw new BadImageFormatException();
            if (new BlobContentId(header.Id).Guid != id)
                throw new NotSupportedException(Mismatch);

            // The id says nothing of the content. The assembly's checksum does, and was taken while the id was still zero.
            byte[] hashed = [.. bytes];
            hashed.AsSpan(header.IdStartOffset, IdBytes).Clear();
            return checksums.Length == 0 || checksums.Contains(Convert.ToHexString(Sha256.Of(hashed)))
                ? new PortablePdb(provider)
                : throw new BadImageFormatException();
        }
        catch
        {
            provider.Dispose();
            throw;
        }
    }

    private SequencePoint[] PointsOf(MethodDebugInformationHandle method) =>
        [.. _reader.GetMethodDebugInformation(method).GetSequencePoints()];

    private MethodDefinitionHandle KickoffOf(MethodDebugInformationHandle method) =>
        _reader.GetMethodDebugInformation(method).GetStateMachineKickoffMethod();

    private MethodSource? SourceOf(SequencePoint[] points, IlStart[]? map)
    {
        if (Array.FindLastIndex(points, point => !point.IsHidden) is not (>= 0 and int last))
            return null;

        // A constructor may begin with field initializers from other files. Those get no line, since a method has one file.
        DocumentHandle file = points[last].Document;
        int[] offsets = [.. points.Select(point => point.Offset)];
        int[] lines = [.. points.Select(point => point.IsHidden || point.Document != file ? 0 : point.StartLine)];
        int LineAt(int il) =>
            (Array.BinarySearch(offsets, il) is var at && at >= 0 ? at : ~at - 1) is >= 0 and int point ? lines[point] : 0;

        List<LineStart> starts = [];
        foreach (var alike in (map ?? []).GroupBy(start => start.Native).OrderBy(alike => alike.Key))
        {
            // Of the statements that begin at one address, all but the last have no code.
            int line = LineAt(alike.Max(start => start.Il));
            if (starts.Count == 0 || starts[^1].Line != line)
                starts.Add(new LineStart(alike.Key, line));
        }

        Document document = _reader.GetDocument(file);
        string hash = _reader.GetGuid(document.HashAlgorithm) == Sha256Algorithm
            ? Convert.ToHexString(_reader.GetBlobBytes(document.Hash))
            : "";
        return lines.Any(line => line > 0)
            ? new MethodSource(new SourceData(_reader.GetString(document.Name), lines.Where(line => line > 0).Min(), hash), [.. starts])
            : null;
    }
}
