using System.Runtime.InteropServices;
using PmcNet.Instrumentation;
using PmcNet.Profiling.Symbols;

namespace PmcNet.Profiling.Recording;

/// <summary>One compiled version of a method, or all the code that shares a name such as <c>[libfoo.so]</c>.</summary>
internal sealed class Function(Symbol symbol, ulong someAddress)
{
    private readonly FrameData _frame = symbol.Describe();

    /// <summary>The address of its entry, or 0 if it has no name of its own.</summary>
    public ulong Start => symbol.Start;

    public ulong SomeAddress => someAddress;

    public string Name => _frame.Name;

    public FrameKind Kind => _frame.Kind;

    /// <summary>The JIT compiled it to take over from another version in the middle of a call.</summary>
    public bool IsOnStackReplacement => symbol.Version.EndsWith("OSR", StringComparison.Ordinal);

    /// <summary>It branches to its own entry, so that not each execution of its first instruction is a call.</summary>
    public bool LoopsToEntry { get; set; }

    private ManagedBody? Body => symbol.Body;

    public bool IsSameMethod(Function other) =>
        this == other || (IsOnStackReplacement && other.Body is { } body && (body.Module, body.Token) == (Body?.Module, Body?.Token));
}

/// <summary>A block, with the function of each instruction.</summary>
internal sealed class ExecutedBlock(ulong[] instructions, Function[] functions)
{
    public ulong[] Instructions => instructions;

    public Function[] Functions => functions;

    /// <summary>All its instructions are in one function, and none is among those that start and stop a profile.</summary>
    public required bool IsPlain { get; init; }

    public long Executions { get; set; }
}

/// <summary>The blocks and functions that an exact profile has met in all its contexts, and the cost of each instruction.</summary>
/// <param name="symbols">This process's names.</param>
/// <param name="overhead">The executions of each instruction in an empty profile, which are left out.</param>
/// <param name="profiled">The event.</param>
internal sealed class ExecutedCode(ProcessSymbols symbols, IReadOnlyDictionary<ulong, long> overhead, Counter profiled)
{
    private readonly BlockDecoder _decoder = new(profiled);
    private readonly Dictionary<ulong, long> _charges = [];
    private readonly Dictionary<(ulong Address, int Length), ExecutedBlock> _blocks = [];
    private readonly Dictionary<ulong, Function> _byAddress = [];
    private readonly Dictionary<(ulong Start, FrameData? Name), Function> _functions = [];
    private readonly Dictionary<ulong, long> _overheadLeft = new(overhead);

    /// <summary>Whether the costs are the charges of a simulated event, and not the blocks' instructions.</summary>
    public bool IsSimulated => profiled >= Counter.Cycles;

    public ExecutedBlock BlockOf(ContextRecord record)
    {
        if (_blocks.TryGetValue((record.Address, record.Length), out ExecutedBlock? known))
            return known;

        var (instructions, _, branchTarget, _) = _decoder.Decode(record.Address, record.Length);
        Function[] functions = Array.ConvertAll(instructions, FunctionAt);
        if (branchTarget != 0 && branchTarget == functions[^1].Start)
            functions[^1].LoopsToEntry = true;
        return _blocks[(record.Address, record.Length)] = new ExecutedBlock(instructions, functions)
        {
            IsPlain = Array.TrueForAll(functions, function => function == functions[0]) && !instructions.Any(overhead.ContainsKey),
        };
    }

    public Function FunctionAt(ulong address)
    {
        if (_byAddress.TryGetValue(address, out Function? known))
            return known;

        Symbol symbol = symbols.Find(address);
        return _byAddress[address] = CollectionsMarshal.GetValueRefOrAddDefault(
            _functions, (symbol.Start, symbol.Start == 0 ? symbol.Describe() : null), out _) ??= new Function(symbol, address);
    }

    /// <summary>How many of these executions of an instruction are the profile's own doing.</summary>
    public long TakeOverhead(ulong address, long executions)
    {
        long taken = Math.Clamp(executions, 0, _overheadLeft.GetValueOrDefault(address));
        if (taken > 0)
            _overheadLeft[address] -= taken;
        return taken;
    }

    /// <summary>Shares a charge among its instructions, and returns it. Those that start and stop a profile cost nothing.</summary>
    public long Take(ContextRecord charge)
    {
        if (overhead.ContainsKey(charge.Address))
            return 0;

        DecodedBlock block = _decoder.Decode(charge.Address, charge.Length);
        (long left, int whole) = (charge.Count, block.Weights!.Sum());
        for (int i = 1; i < charge.Length && whole > 0; i++)
        {
            long share = (long)((Int128)charge.Count * block.Weights![i] / whole);
            CollectionsMarshal.GetValueRefOrAddDefault(_charges, block.Instructions[i], out _) += share;
            left -= share;
        }

        CollectionsMarshal.GetValueRefOrAddDefault(_charges, charge.Address, out _) += left;
        return charge.Count;
    }

    public Dictionary<Site, long> InstructionCosts(int process)
    {
        if (IsSimulated)
            return _charges.Where(cost => cost.Value > 0).ToDictionary(cost => new Site(cost.Key, process), cost => cost.Value);

        Dictionary<Site, long> costs = [];
        foreach (ExecutedBlock block in _blocks.Values)
        {
            foreach (ulong address in block.Instructions)
                CollectionsMarshal.GetValueRefOrAddDefault(costs, new Site(address, process), out _) += block.Executions;
        }

        foreach (var (address, left) in _overheadLeft)
            CollectionsMarshal.GetValueRefOrAddDefault(costs, new Site(address, process), out _) -= overhead[address] - left;
        return costs.Where(cost => cost.Value > 0).ToDictionary();
    }
}
