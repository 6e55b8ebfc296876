using System.Runtime.InteropServices;
using ELFSharp.ELF;
using ELFSharp.ELF.Sections;
using ELFSharp.ELF.Segments;

namespace PmcNet.Profiling.Symbols;

/// <summary>The functions of a native library or program, by their offset in its file.</summary>
internal sealed unsafe class ElfFile
{
    public const long MaxBytes = 4L << 30;

    private const SymbolType IndirectFunction = (SymbolType)10;

    private static nint s_demangler;

    private readonly (ulong Offset, ulong Length, ulong Address)[] _segments;
    private readonly RangeTable<Symbol> _functions;

    private ElfFile(ELF<ulong> elf, string path, string mappedPath, ProcessRoot root)
    {
        Location = path;
        _segments = [.. elf.Segments.Where(segment => segment.Type == SegmentType.Load)
            .Select(s => ((ulong)s.Offset, (ulong)s.FileSize, s.Address))];
        string module = Path.GetFileName(mappedPath).Trim('[', ']');
        using ELF<ulong>? debug = OpenDebugFile(BuildIdOf(elf), path, root);
        SymbolEntry<ulong>[] entries = [.. elf.GetSections<SymbolTable<ulong>>().Concat(debug?.GetSections<SymbolTable<ulong>>() ?? [])
            .SelectMany(table => table.Entries)];

        // Of several names for one function, the shortest is usually the public one.
        var named = entries.Where(entry => entry is { Type: SymbolType.Function, Size: > 0, Value: > 0 })
            .Select(entry => (entry.Name, entry.Value, entry.Size));
        _functions = new RangeTable<Symbol>(
            ChosenVariants(elf, path, entries).OrderByDescending(f => f.Name.Length).Concat(named.OrderByDescending(f => f.Name.Length))
                .Select(f => new Symbol(f.Value, f.Size, () => new FrameData(Demangle(f.Name), module, FrameKind.Native))),
            symbol => symbol.Start,
            symbol => symbol.Length);
    }

    /// <summary>Our path to the file.</summary>
    public string Location { get; }

    /// <summary>Null if the file is gone, damaged, too large or not a 64-bit ELF file.</summary>
    /// <param name="path">Our path to it.</param>
    /// <param name="root">Where else to look for its debug symbols.</param>
    /// <param name="image">Its bytes, if it has no file.</param>
    /// <param name="mappedPath">The path that names the module, if this is a copy.</param>
    public static ElfFile? TryRead(string path, ProcessRoot root, byte[]? image = null, string? mappedPath = null)
    {
        try
        {
            using ELF<ulong>? elf = image is null ? Open(path) : ELFReader.Load<ulong>(new MemoryStream(image), shouldOwnStream: true);
            return elf is null ? null : new ElfFile(elf, path, mappedPath ?? path, root);
        }
        catch (Exception)
        {
            // ELFSharp has no exception type for a damaged file. A false section size even makes it run out of memory.
            return null;
        }
    }

    /// <summary>The file with the debug symbols of this very build, or null.</summary>
    public static string? FindDebugFile(string? buildId, string path, ProcessRoot root) =>
        DebugFiles(buildId, path, root).FirstOrDefault(candidate =>
        {
            try
            {
                using ELF<ulong>? debug = Open(candidate);
                return debug is not null && BuildIdOf(debug) == buildId;
            }
            catch (Exception)
            {
                // It is damaged, as in TryRead.
                return false;
            }
        });

    /// <summary>The function at a file offset, and the offset's distance from the function's start.</summary>
    public Symbol? Find(ulong fileOffset, out ulong into)
    {
        var segment = Array.Find(_segments, segment => fileOffset - segment.Offset < segment.Length);
        ulong address = fileOffset - segment.Offset + segment.Address;
        Symbol? function = segment.Length > 0 ? _functions.Find(address) : null;
        into = address - (function?.Start ?? 0);
        return function;
    }

    private static ELF<ulong>? Open(string path)
    {
        FileStream? file = CodeBytes.OpenRegularFile(path);
        ELF<ulong>? elf = null;
        try
        {
            if (file is { Length: <= MaxBytes } && ELFReader.CheckELFType(file) == Class.Bit64)
                elf = ELFReader.Load<ulong>(file, shouldOwnStream: true);
            return elf;
        }
        finally
        {
            if (elf is null)
                file?.Dispose();
        }
    }

    /// <summary>Where distributions, dotnet-symbol and the build-id cache put the symbols of a stripped file.</summary>
    private static IEnumerable<string> DebugFiles(string? id, string path, ProcessRoot root)
    {
        if (id is { Length: > 2 })
        {
            string byBuildId = $"/usr/lib/debug/.build-id/{id[..2]}/{id[2..]}.debug";
            yield return byBuildId;
            yield return root.Locate(byBuildId);
        }

        yield return path + ".dbg";
        yield return path + ".debug";
        if (Path.GetFileName(path) == BuildIdCache.ElfName)
            yield return Path.Combine(Path.GetDirectoryName(path)!, BuildIdCache.DebugName);
    }

    private static ELF<ulong>? OpenDebugFile(string? id, string path, ProcessRoot root) =>
        FindDebugFile(id, path, root) is { } found ? Open(found) : null;

    /// <summary>A debug file's segments are not to be trusted, so its id is read from the section.</summary>
    private static string? BuildIdOf(ELF<ulong> elf) =>
        elf.TryGetSection(".note.gnu.build-id", out Section<ulong>? note) && note is INoteSection { Description: { Length: > 0 } id }
            ? BuildIds.Format(id)
            : null;

    /// <summary>
    /// The C library picks a variant of memmove and the like for the CPU, and a stripped copy has no names for those. If this
    /// process has loaded the same file, the loader gives each chosen variant's address, and the unwind table gives its length.
    /// </summary>
    private static List<(string Name, ulong Value, ulong Size)> ChosenVariants(ELF<ulong> elf, string path, SymbolEntry<ulong>[] entries)
    {
        const int LazyIfLoaded = 1 | 4;
        const uint UsualEncodings = 0x3B031B01;
        var open = (delegate* unmanaged<byte*, int, nint>)(Interop.Platform.IsSupported ? Interop.Libc.Export("dlopen") : 0);
        nint library = 0;
        fixed (byte* name = System.Text.Encoding.UTF8.GetBytes(path + "\0"))
            library = open != null && entries.Any(entry => entry.Type == IndirectFunction) ? open(name, LazyIfLoaded) : 0;
        if (library == 0)
            return [];

        // The handle points to the library's entry in the loader's list, which begins with its load bias.
        ulong bias = *(ulong*)library;
        List<(string, ulong, ulong)> variants = [];
        if (elf.TryGetSection(".eh_frame_hdr", out Section<ulong>? header) && header.GetContents() is var table
            && BitConverter.ToUInt32(table) == UsualEncodings)
        {
            ulong[] starts = [.. Enumerable.Range(0, BitConverter.ToInt32(table, 8))
                .Select(i => header.LoadAddress + (ulong)(long)BitConverter.ToInt32(table, 12 + i * 8))];
            foreach (SymbolEntry<ulong> entry in entries.Where(entry => entry.Type == IndirectFunction))
            {
                if (NativeLibrary.TryGetExport(library, entry.Name, out nint chosen)
                    && Array.BinarySearch(starts, (ulong)chosen - bias) is >= 0 and int at && at + 1 < starts.Length)
                {
                    variants.Add((entry.Name, starts[at], starts[at + 1] - starts[at]));
                }
            }
        }

        NativeLibrary.Free(library);
        return variants;
    }

    private static string Demangle(string name)
    {
        if (!name.StartsWith("_Z", StringComparison.Ordinal))
            return name;
        if (s_demangler == 0 && NativeLibrary.TryLoad("libstdc++.so.6", out nint library))
            s_demangler = NativeLibrary.GetExport(library, "__cxa_demangle");
        if (s_demangler == 0)
            return name;

        int status;
        fixed (byte* mangled = System.Text.Encoding.UTF8.GetBytes(name + "\0"))
        {
            byte* plain = ((delegate* unmanaged<byte*, nint, nint, int*, byte*>)s_demangler)(mangled, 0, 0, &status);
            string result = Marshal.PtrToStringUTF8((nint)plain) ?? name;
            NativeMemory.Free(plain);
            return result;
        }
    }
}
