using System.ComponentModel;
using BenchmarkDotNet.Engines;

namespace PmcNet.Benchmarking;

/// <summary>Public only because BenchmarkDotNet's generated code creates it. Use <see cref="PmcDiagnoserAttribute"/>.</summary>
[EditorBrowsable(EditorBrowsableState.Never)]
public sealed class PmcEngineFactory : IEngineFactory
{
    /// <inheritdoc/>
    public IEngine Create(EngineParameters engineParameters) => CountRequest.Take() is { } request
        ? new CountingEngine(engineParameters, request)
        : new EngineFactory().Create(engineParameters);

    /// <summary>The same for all, since BenchmarkDotNet tells jobs apart by how they print.</summary>
    public override string ToString() => "Pmc.Net";
}
