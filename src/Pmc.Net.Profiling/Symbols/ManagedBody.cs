namespace PmcNet.Profiling.Symbols;

/// <summary>An assembly that a process has loaded. The runtime reports it after its methods, so it is filled in late.</summary>
internal sealed class ManagedModule
{
    public string Path { get; set; } = "";

    /// <summary>The id of the PDB that the loaded image was built with. Empty if there is none.</summary>
    public Guid PdbId { get; set; }
}

/// <summary>What leads from one compiled version of a method to its source.</summary>
/// <param name="Module">Its assembly.</param>
/// <param name="Token">Its metadata token, which is 0 for a dynamic method.</param>
/// <param name="Map">Where the code of each IL offset begins. Null if the runtime gave no complete map, as for precompiled code.</param>
internal sealed record ManagedBody(ManagedModule Module, int Token, IlStart[]? Map);

/// <param name="Native">An offset in the machine code.</param>
/// <param name="Il">The offset in the IL. It is negative for a prolog, an epilog and other code that the JIT adds.</param>
internal readonly record struct IlStart(int Native, int Il);
