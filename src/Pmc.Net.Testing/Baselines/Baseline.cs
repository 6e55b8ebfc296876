using System.Collections.Immutable;
using System.Numerics;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;
using System.Runtime.Intrinsics.Arm;
using System.Runtime.Intrinsics.X86;
using PmcNet.Testing.Explaining;
using PmcNet.Testing.Hosting;
using PmcNet.Testing.Measuring;

namespace PmcNet.Testing.Baselines;

/// <summary>One recorded cost.</summary>
/// <param name="Name">The test's name.</param>
/// <param name="Key">The conditions that the count depends on: see <see cref="KeyOf"/>.</param>
/// <param name="Count">The number of instructions, or of its <see cref="Fact.Event"/>.</param>
/// <param name="Costs">Where they went, to explain a later difference.</param>
internal sealed record Baseline(string Name, string Key, long Count, CostSummary Costs)
{
    /// <summary>The comment lines that were written above or inside this entry.</summary>
    public IReadOnlyList<string> Comments { get; init; } = [];

    /// <summary>Its other figures, by their <see cref="Fact"/>. An entry of version 1 has none.</summary>
    public ImmutableDictionary<string, double> Numbers { get; init; } = ImmutableDictionary<string, double>.Empty;

    /// <summary>Its other texts, by their <see cref="Fact"/>.</summary>
    public ImmutableDictionary<string, string> Texts { get; init; } = ImmutableDictionary<string, string>.Empty;

    /// <summary>Its count is that of a typical call with nothing left out, as in version 1.</summary>
    public bool IsOfVersion1 => !Numbers.ContainsKey(Fact.Bytes);

    /// <summary>An entry with a measurement's figures. With a profile, it also has what explains a difference.</summary>
    public static Baseline Of(string name, Measurement measured, RunTree? run = null)
    {
        (BudgetResult result, Figures figures) = (measured.Result, measured.Result.Figures);
        var entry = new Baseline(name, KeyOf(measured), result.Measured, run?.Summarize() ?? CostSummary.None)
            .With(Fact.Noise, figures.UpperQuartile is null ? figures.Noise is 0 ? null : figures.Noise : result.Maximum - result.Minimum)
            .With(Fact.Bytes, figures.Bytes).With(Fact.SystemCalls, figures.SystemCalls)
            .With(Fact.Event, measured.CountsInstructions ? null : measured.Event)
            .With(Fact.Timers, measured.Timers > 0 ? measured.Timers : null)
            .With(Fact.Scope, result.Scope switch { CountScope.Thread => null, CountScope.AsyncFlow => "flow", _ => "process" });
        return run is null ? entry
            : Luck.AddFacts(entry, run).With(Fact.Self, run.OwnInstructions).With(Fact.SelfCalls, run.OwnCalls)
                .With(Fact.InCLibrary, run.InCLibrary);
    }

    /// <summary>With a fact set, or for null removed.</summary>
    public Baseline With(string fact, double? number) =>
        this with { Numbers = number is { } value ? Numbers.SetItem(fact, value) : Numbers.Remove(fact) };

    /// <inheritdoc cref="With(string, double?)"/>
    public Baseline With(string fact, string? text) =>
        this with { Texts = string.IsNullOrWhiteSpace(text) ? Texts.Remove(fact) : Texts.SetItem(fact, BaselineFormat.OneLine(text)) };

    /// <summary>With what this machine brings to a count.</summary>
    public Baseline WithConditions() => this with { Texts = Texts.SetItems(Conditions.OfThisProcess) };

    /// <summary>
    /// Architecture, instruction-set level, runtime, build, compilation mode and source; then any other event than instructions, and
    /// its model. Stored keys depend on each word staying as it is.
    /// </summary>
    public static string KeyOf(Measurement measured) => string.Join(
        ' ',
        RuntimeInformation.ProcessArchitecture.ToString().ToLowerInvariant(),
        InstructionSetLevel(),
        FormattableString.Invariant($"net{Environment.Version.Major}.{Environment.Version.Minor}"),
        measured.Build.Debug is null ? "release" : "debug",
        Compilation.IsAheadOfTime ? "aot" : Compilation.UsesProfiles ? "tiered-pgo" : Compilation.IsTiered ? "tiered" : "untiered",
        measured.Result.Source.ToString().ToLowerInvariant() + (Pinning.Applies ? " pinned" : "")
            + (measured.CountsInstructions ? "" : $" {string.Concat(measured.Event.Split())} {measured.Result.Machine?.Name}".TrimEnd()));

    private static string InstructionSetLevel()
    {
        string level = Avx512F.IsSupported ? "avx512" : Avx2.IsSupported ? "avx2" : Sse42.IsSupported ? "sse4.2"
            : Rdm.IsSupported ? "armv8.1" : AdvSimd.IsSupported ? "armv8.0" : "scalar";

        // On some CPUs with AVX-512 the runtime avoids 512-bit vectors, which changes the framework's loops.
        return level + (Avx512F.IsSupported && !Vector512.IsHardwareAccelerated ? "-256" : "") + (Vector<byte>.Count == 64 ? "-wide" : "");
    }
}
