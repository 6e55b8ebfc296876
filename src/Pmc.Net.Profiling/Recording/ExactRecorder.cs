using System.Runtime.CompilerServices;
using System.Text;
using PmcNet.Counting;
using PmcNet.Instrumentation;
using PmcNet.Instrumentation.Translation;
using PmcNet.Profiling.Symbols;
using Decoder = PmcNet.Instrumentation.Translation.Decoder;

namespace PmcNet.Profiling.Recording;

/// <summary>Has the instrumented source count the executions of each block on the calling thread.</summary>
internal sealed unsafe class ExactRecorder : Recorder
{
    private static readonly byte[] Shapes = Encoding.ASCII.GetBytes(Decoder.Shapes);

    private readonly CountingThread _owner;
    private readonly InstrumentedThread _thread;
    private readonly long _stops;
    private readonly List<BlockCount>? _edges;
    private List<BlockCount>? _blocks;
    private Reason? _failure;

    /// <param name="owner">The calling thread, in native code.</param>
    /// <param name="edges">What an empty profile holds: the library's own way in and out. Null while that is being found.</param>
    public ExactRecorder(CountingThread owner, List<BlockCount>? edges)
    {
        (_owner, _edges) = (owner, edges);
        Reason? obstacle = owner.TryInstrument(out InstrumentedThread? thread)
            ?? (thread!.Prepare(countBranches: false) is { } text ? Reason.Of(UnavailableCause.InstrumentationStopped, text) : null);
        _thread = obstacle is null ? thread! : throw obstacle.ToException("No exact profile can be taken");
        _thread.BeginProfile();
        _stops = _thread.Stops;
        owner.AddInstrumentedRegions(1);
    }

    public List<BlockCount> Blocks => _blocks ?? [];

    [MethodImpl(MethodImplOptions.NoInlining)]
    public override void End(CountingThread? caller)
    {
        _owner.AddInstrumentedRegions(-1);
        if (caller != _owner)
        {
            _thread.AbandonProfile();
            _failure = Reason.Of(
                UnavailableCause.WrongThread,
                "It began on one thread and was stopped on another, as happens after an await. Sample the process instead.");
            return;
        }

        _blocks = _thread.TakeProfile();
        _thread.EndProfile();
        _failure = _thread.Stops != _stops ? Reason.Of(UnavailableCause.InstrumentationStopped, _thread.LastStop)
            : _blocks is null ? Reason.Of(
                UnavailableCause.InstrumentationStopped,
                $"The region ran more than {Limits.Profile} different blocks. Profile less, or sample.")
            : null;
    }

    public override Profile Build()
    {
        if (_failure is not null)
            throw _failure.ToException("There is no exact profile");

        ProfileData description = ProfileBuilder.Describe("instructions", "") with { IsExact = true };
        if (_edges is null)
            return new Profile(description);

        int self = Environment.ProcessId;
        Dictionary<ulong, long> costs = CostsOf(Blocks), own = CostsOf(_edges);
        var tree = new AddressTree();
        foreach (var (address, cost) in costs)
        {
            if (cost - own.GetValueOrDefault(address) is > 0 and long net)
                tree.AddCost(tree.Child(AddressTree.Root, new Site(address, self)), net);
        }

        using ManagedMethods? methods = ManagedMethods.TryAttach(self);
        var symbols = new ProcessSymbols(self, ProcFiles.MappingsOf(self), methods?.Finish() ?? [], []);
        return new ProfileBuilder(_ => symbols).Build(tree, description);
    }

    /// <summary>Deals each block's executions to its instructions. Where the code is gone, its first address gets the rest.</summary>
    private static Dictionary<ulong, long> CostsOf(List<BlockCount> blocks)
    {
        const ulong Page = 4096;
        Dictionary<ulong, long> costs = [];
        Dictionary<ulong, byte[]> pages = [];
        foreach (BlockCount block in blocks)
        {
            ulong address = block.Address, page = address & ~(Page - 1);
            if (!pages.TryGetValue(page, out byte[]? code))
            {
                pages[page] = code = new byte[Page + Limits.TraceInstructions * Decoder.MaxLength + Decoder.Lookahead];
                ProcFiles.Memory(Environment.ProcessId, page, (int)Page + Limits.TraceBytes)?.CopyTo(code, 0);
            }

            for (int i = 0; i < block.Instructions; i++)
            {
                costs[address] = costs.GetValueOrDefault(address) + block.Executions;
                Instruction instruction;
                fixed (byte* shapes = Shapes, bytes = &code[address - page])
                    address += Decoder.Decode(shapes, bytes, &instruction) ? instruction.Length : 0u;
            }
        }

        return costs;
    }
}
