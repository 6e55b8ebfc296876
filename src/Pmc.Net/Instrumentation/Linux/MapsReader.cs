using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>Reads the executable mappings from /proc/self/maps.</summary>
[ExcludeFromCodeCoverage]
internal static unsafe class MapsReader
{
    private const long CloseOnExec = 0x80000;

    /// <summary>
    /// Lists the mappings that may change. A permanent one is recorded only if it holds the address that is about to run:
    /// any other may belong to a library whose loading is about to fail, and which is then unmapped.
    /// </summary>
    [MethodImpl(Anywhere.Compiled)]
    public static bool Read(ThreadContext* context, ulong running)
    {
        ProcessContext* process = context->Process;
        long file = process->SystemCall(SystemCalls.OpenAt, 0, (long)process->MapsPath, CloseOnExec, 0);
        if (file < 0)
            return false;

        context->Space.OtherRangeCount = 0;
        byte* buffer = context->Space.MapsBuffer;
        long kept = 0, got;
        while ((got = process->SystemCall(SystemCalls.Read, file, (long)(buffer + kept), Limits.MapsBytes - kept, 0)) > 0)
        {
            byte* line = buffer, end = buffer + kept + got;
            for (byte* at = buffer + kept; at < end; at++)
            {
                if (*at != '\n')
                    continue;
                *at = 0;
                ReadLine(context, line, at, running);
                line = at + 1;
            }

            kept = end - line;
            for (long i = 0; i < kept; i++)
                buffer[i] = line[i];
        }

        process->SystemCall(SystemCalls.Close, file, 0, 0, 0);
        return got == 0 && context->Space.OtherRangeCount < Limits.Ranges;
    }

    [MethodImpl(Anywhere.Compiled)]
    private static void ReadLine(ThreadContext* context, byte* at, byte* lineEnd, ulong running)
    {
        ulong start = 0, end = 0;
        for (; *at != '-'; at++)
            start = start << 4 | (uint)(*at > '9' ? *at - 'a' + 10 : *at - '0');
        for (at++; *at != ' '; at++)
            end = end << 4 | (uint)(*at > '9' ? *at - 'a' + 10 : *at - '0');

        // The permissions come next, as in " r-xp".
        if (at[3] != 'x')
            return;
        AddressSpace* space = &context->Space;
        bool isRunning = start <= running && running < end;
        bool isPrivateText = at[1] == 'r' && at[2] == '-' && at[4] == 'p';
        CodeKind kind = isPrivateText ? KindOfFile(context->Process, PathIn(at), lineEnd, isRunning) : CodeKind.Unknown;
        if (kind == CodeKind.Unknown && isPrivateText && *PathIn(at) == '/')
            kind = !isRunning || PatchWatch.TrustLibrary(context, start, end) ? CodeKind.Library : kind;
        else if (kind == CodeKind.Unknown && MatchedLength(PathIn(at), context->Process->RuntimeCodeName) != 0)
            kind = CodeKind.Stub;
        if (kind >= CodeKind.Stub && space->OtherRangeCount < Limits.Ranges)
            CodeClassifier.Set(space->OtherRanges + space->OtherRangeCount++, start, end, kind);
        else if (kind < CodeKind.Stub && isRunning && space->PermanentRangeCount < Limits.Ranges)
            CodeClassifier.Set(space->PermanentRanges + space->PermanentRangeCount++, start, end, kind);
    }

    [MethodImpl(Anywhere.Compiled)]
    private static byte* PathIn(byte* line)
    {
        while (*line is not ((byte)'/' or (byte)'[' or 0))
            line++;
        return line;
    }

    [MethodImpl(Anywhere.Compiled)]
    private static CodeKind KindOfFile(ProcessContext* process, byte* path, byte* end, bool isRunning)
    {
        const uint DotDll = 0x6C6C642E;
        if (*path == 0)
            return CodeKind.Unknown;

        // Precompiled code runs only from assemblies that cannot be unloaded. But a native library may have such a name too.
        if (*(uint*)(end - 4) == DotDll)
            return !isRunning || IsAssembly(process, path) ? CodeKind.Managed : CodeKind.Unknown;
        if (path + MatchedLength(path, process->ProgramPath) == end)
            return CodeKind.Native;

        byte* name = end;
        while (name > path && name[-1] != '/')
            name--;
        for (byte* known = process->PermanentNames; *known != 0; known += MatchedLength(known, known) + 1)
        {
            if (MatchedLength(name, known) != 0)
                return CodeKind.Native;
        }

        return CodeKind.Unknown;
    }

    [MethodImpl(Anywhere.Compiled)]
    private static bool IsAssembly(ProcessContext* process, byte* path)
    {
        const long Signature = 'M' | 'Z' << 8;
        long file = process->SystemCall(SystemCalls.OpenAt, 0, (long)path, CloseOnExec, 0), first = 0;
        if (file < 0)
            return false;
        process->SystemCall(SystemCalls.Read, file, (long)&first, 2, 0);
        process->SystemCall(SystemCalls.Close, file, 0, 0, 0);
        return first == Signature;
    }

    /// <summary>The length of the prefix if the text begins with it, or else 0.</summary>
    [MethodImpl(Anywhere.Compiled)]
    private static int MatchedLength(byte* text, byte* prefix)
    {
        int length = 0;
        while (prefix[length] != 0 && prefix[length] == text[length])
            length++;
        return prefix[length] == 0 ? length : 0;
    }
}
