using System.Runtime.CompilerServices;
using System.Text;
using PmcNet.Counting;
using PmcNet.Instrumentation;
using PmcNet.Profiling.Symbols;
using Decoder = PmcNet.Instrumentation.Decoder;

namespace PmcNet.Profiling.Recording;

/// <summary>Uses the instrumented source to count the executions of each block on the calling thread.</summary>
internal sealed unsafe class ExactRecorder : Recorder
{
    private static readonly byte[] Shapes = Encoding.ASCII.GetBytes(Decoder.Shapes);

    private readonly CountingThread _owner;
    private readonly InstrumentedThread _thread;
    private readonly long _stops;
    private readonly List<BlockCount>? _overhead;
    private List<BlockCount>? _blocks;
    private Reason? _failure;

    /// <param name="owner">The calling thread, which has left translated code.</param>
    /// <param name="overhead">The blocks of an empty profile, which are subtracted. Null while they are being measured.</param>
    public ExactRecorder(CountingThread owner, List<BlockCount>? overhead)
    {
        (_owner, _overhead) = (owner, overhead);
        Reason? obstacle = owner.TryInstrument(out InstrumentedThread? thread)
            ?? (thread!.Prepare() is { } text ? Reason.Of(UnavailableCause.InstrumentationStopped, text) : null);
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
        if (_overhead is null)
            return new Profile(description);

        int self = Environment.ProcessId;
        Dictionary<ulong, long> costs = CostsOf(Blocks), own = CostsOf(_overhead);
        var tree = new AddressTree();
        foreach (var (address, cost) in costs)
        {
            if (cost - own.GetValueOrDefault(address) is > 0 and long net)
                tree.AddCost(tree.Child(AddressTree.Root, new Site(address, self)), net);
        }

        var symbols = new ProcessSymbols(self, Mapping.AllOf(self), MethodSession.ListNow(self), [])
        {
            Label = FormattableString.Invariant($"{self} (this process)"),
        };
        return new ProfileBuilder(_ => symbols).Build(tree, description);
    }

    /// <summary>Credits each instruction with its block's executions. Code that cannot be decoded counts at one address.</summary>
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
                CodeBytes.FromMemory(Environment.ProcessId, page, (int)Page + Limits.TraceBytes)?.CopyTo(code, 0);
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
