namespace PmcNet.Testing.Explaining;

/// <summary>The instructions that one method executes by itself in one run.</summary>
internal sealed record MethodCount(string Name, long Count);

/// <summary>One of the user's own methods in one run.</summary>
/// <param name="Name">Its name.</param>
/// <param name="Cost">Its instructions and those of the library code that it calls, up to the next of the user's methods.</param>
/// <param name="Total">Its instructions and those of all that it calls.</param>
/// <param name="Calls">How often it is called.</param>
internal sealed record OwnCount(string Name, long Cost, long Total, long Calls);

/// <summary>A node of the tree of calls. In a list, each comes after its caller, as in an outline.</summary>
/// <param name="Name">The method's name.</param>
/// <param name="Depth">The number of its callers.</param>
/// <param name="Total">Its instructions and those of all that it calls.</param>
/// <param name="Calls">How often it is called there.</param>
internal sealed record CallCount(string Name, int Depth, long Total, long Calls);

/// <summary>What a baseline keeps of a run, to explain a later difference.</summary>
/// <param name="Own">The user's costliest methods.</param>
/// <param name="Tree">The costliest nodes of the tree.</param>
/// <param name="Methods">The costliest methods, which is all that version 1 of the format has.</param>
internal sealed record CostSummary(IReadOnlyList<OwnCount> Own, IReadOnlyList<CallCount> Tree, IReadOnlyList<MethodCount> Methods)
{
    public const int MostOwn = 100, MostNodes = 60, MostMethods = 40;

    public static CostSummary None { get; } = new([], [], []);

    public bool HasCalls => Own.Count > 0 || Tree.Count > 0;
}
