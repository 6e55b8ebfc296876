using PmcNet.Profiling.Symbols;

namespace PmcNet.Profiling.PerfFiles;

/// <summary>
/// The section that Pmc.Net adds to perf.data: the recording's notes, and each .NET process's methods with what leads to their source.
/// Users keep these files, so a change needs a new version.
/// </summary>
/// <param name="Notes">The recorder's warnings.</param>
/// <param name="Processes">By the process's id and the time of its exec, which is 0 if that was before the recording.</param>
internal sealed record ManagedSection(string[] Notes, Dictionary<(int Process, long Began), MethodList> Processes)
{
    private const uint Version = 1;

    private static ReadOnlySpan<byte> Signature => "Pmc.Net\0"u8;

    /// <summary>Null if the section is another program's.</summary>
    public static ManagedSection? Read(ByteCursor body)
    {
        if (body.Remaining < Signature.Length || !body.Take(Signature.Length).SequenceEqual(Signature))
            return null;
        if (body.Read<uint>() is not Version and var version)
            throw new FormatException($"its managed names are in version {version}, and this release reads {Version}. Update Pmc.Net");

        var section = new ManagedSection(new string[body.ReadCount<uint>(1)], []);
        for (int i = 0; i < section.Notes.Length; i++)
            section.Notes[i] = body.ReadUtf8();

        var modules = new ManagedModule[body.ReadCount<uint>(1)];
        for (int i = 0; i < modules.Length; i++)
            modules[i] = new ManagedModule { Path = body.ReadUtf8(), PdbId = body.Read<Guid>() };

        for (int left = body.ReadCount<uint>(1); left > 0; left--)
        {
            (int process, long began, string gap) = (body.Read<int>(), body.Read<long>(), body.ReadUtf8());
            var methods = new Symbol[body.ReadCount<uint>(sizeof(ulong))];
            for (int i = 0; i < methods.Length; i++)
                methods[i] = ReadMethod(ref body, modules);
            section.Processes[(process, began)] = new MethodList(methods, gap.Length > 0 ? gap : null);
        }

        return section;
    }

    public void Write(BinaryWriter writer)
    {
        writer.Write(Signature);
        writer.Write(Version);
        writer.Write(Notes.Length);
        Array.ForEach(Notes, writer.WriteTerminated);

        var modules = new Numbering<ManagedModule>();
        foreach (Symbol method in Processes.Values.SelectMany(list => list.Table.Items))
            modules.IndexOf(method.Body!.Module);
        writer.Write(modules.Count);
        foreach (ManagedModule module in modules.ToArray())
        {
            writer.WriteTerminated(module.Path);
            writer.Write(module.PdbId.ToByteArray());
        }

        writer.Write(Processes.Count);
        foreach (var ((process, began), list) in Processes)
        {
            writer.Write(process);
            writer.Write(began);
            writer.WriteTerminated(list.Gap ?? "");
            writer.Write(list.Table.Items.Count);
            foreach (Symbol method in list.Table.Items)
                WriteMethod(writer, method, modules.IndexOf(method.Body!.Module));
        }
    }

    private static void WriteMethod(BinaryWriter writer, Symbol method, int module)
    {
        FrameData frame = method.Describe();
        writer.Write(method.Start);
        writer.Write((uint)method.Length);
        writer.Write(frame.Kind == FrameKind.Stub);
        writer.WriteTerminated(frame.Name);
        writer.WriteTerminated(method.Version);
        writer.Write(module);
        writer.Write(method.Body!.Token);
        writer.Write(method.Body.Map?.Length ?? 0);
        foreach (IlStart start in method.Body.Map ?? [])
        {
            writer.Write(start.Native);
            writer.Write(start.Il);
        }
    }

    private static Symbol ReadMethod(ref ByteCursor body, ManagedModule[] modules)
    {
        (ulong start, uint length, bool isStub) = (body.Read<ulong>(), body.Read<uint>(), body.Read<byte>() != 0);
        (string name, string version, uint number, int token) = (body.ReadUtf8(), body.ReadUtf8(), body.Read<uint>(), body.Read<int>());
        ManagedModule module = number < modules.Length ? modules[number] : throw new FormatException("a method is of no assembly");
        var map = new IlStart[body.ReadCount<uint>(2 * sizeof(int))];
        for (int i = 0; i < map.Length; i++)
        {
            map[i] = new IlStart(
                body.Read<int>() is >= 0 and int at ? at : throw new FormatException("an offset is negative"), body.Read<int>());
        }

        FrameData Describe() => isStub
            ? new FrameData(name, "", FrameKind.Stub)
            : new FrameData(name, Path.GetFileNameWithoutExtension(module.Path), FrameKind.Managed);
        return new Symbol(start, length, Describe, version) { Body = new ManagedBody(module, token, map.Length > 0 ? map : null) };
    }
}
