using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>What is known of one branch instruction.</summary>
internal struct BranchSite
{
    /// <summary>An indirect branch's last target, or 0.</summary>
    public ulong Target;

    /// <summary>It is added to the history, to keep this branch's patterns apart from others'.</summary>
    public uint Salt;

    /// <summary>The index of its first <see cref="Dependent"/>, or 0.</summary>
    public int Dependents;

    /// <summary>A conditional branch's two-bit counter: 0 and 1 predict that it is not taken.</summary>
    public uint Bias;

    /// <summary>It has run before; and it has gone more than one way.</summary>
    public bool HasRun, Varies;
}

/// <summary>Where an indirect branch went after one history.</summary>
internal struct TargetPattern
{
    public ulong Target;
    public uint Hash, Number;
}

/// <summary>
/// One thread's branch predictors. A branch that has only ever gone one way is predicted to go on so, and leaves no history. Any other
/// has a usual outcome. Where that is wrong, the outcome is remembered under a hash of the branch and the history, and that pattern
/// decides from then on. Returns are always predicted.
/// </summary>
[ExcludeFromCodeCoverage]
internal unsafe struct BranchModel
{
    public const int HistoryBits = 24, PatternBits = 14, TargetBits = 11, BitsOfTarget = 3, MostSites = 1 << 16;

    /// <summary>A hash is the history times the first, which drops its old bits, plus the branch's number times the second.</summary>
    public const uint HistoryFactor = 0x9E3779B1 << 32 - HistoryBits, SaltFactor = 0x85EBCA6C;

    public uint History;

    /// <summary>Each is a hash, with a two-bit counter in its low bits.</summary>
    public uint* Patterns;

    public TargetPattern* Targets;
    public BranchSite* Sites;

    /// <summary>It numbers branches, and the targets of those that vary.</summary>
    public FirstTouch Numbers;

    [MethodImpl(Anywhere.Unoptimized)]
    public static void LayOut(BranchModel* branches, byte** free)
    {
        branches->Patterns = (uint*)CacheMemory.Take(free, sizeof(uint) << PatternBits);
        branches->Targets = (TargetPattern*)CacheMemory.Take(free, sizeof(TargetPattern) << TargetBits);
        branches->Sites = (BranchSite*)CacheMemory.Take(free, MostSites * sizeof(BranchSite));
        FirstTouch.LayOut(&branches->Numbers, free, MostSites);
    }

    [MethodImpl(Anywhere.Compiled)]
    public static void Reset(BranchModel* branches)
    {
        for (int i = 0; i < 1 << PatternBits && branches->Numbers.Count > 0; i++)
            branches->Patterns[i] = 0;
        for (int i = 0; i < 1 << TargetBits && branches->Numbers.Count > 0; i++)
            branches->Targets[i].Target = 0;
        for (int i = 1; i <= branches->Numbers.Count; i++)
            branches->Sites[i].Salt = 0;
        FirstTouch.Clear(&branches->Numbers);
        branches->History = 0;
    }

    [MethodImpl(Anywhere.Compiled)]
    public static BranchSite* SiteOf(BranchModel* branches, RecordedEvent* branch)
    {
        int number = FirstTouch.NumberOf(&branches->Numbers, branch);
        BranchSite* site = branches->Sites + number;
        if (site->Salt == 0)
        {
            site->Salt = (uint)number * SaltFactor;
            site->Target = site->Bias = 0;
            site->HasRun = site->Varies = false;
        }

        return site;
    }

    /// <summary>Returns whether a conditional branch was predicted.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static bool PredictsOutcome(BranchModel* branches, BranchSite* site, uint taken)
    {
        if (!site->HasRun)
        {
            site->HasRun = true;
            site->Bias = 3 * taken;
            return taken == 0;
        }

        if (!(site->Varies |= site->Bias != 3 * taken))
            return true;

        uint hash = branches->History * HistoryFactor + site->Salt;
        uint* pattern = branches->Patterns + (hash >> 32 - PatternBits);
        bool isKnown = (*pattern ^ hash) < 4;
        uint counter = isKnown ? *pattern & 3 : site->Bias;
        bool isRight = counter >> 1 == taken;
        counter = taken != 0 ? counter + (counter < 3 ? 1u : 0) : counter - (counter > 0 ? 1u : 0);
        if (isKnown || !isRight)
            *pattern = hash | (isKnown ? counter : 1 + taken);
        if (!isKnown)
            site->Bias = counter;
        branches->History = 2 * branches->History + taken;
        return isRight;
    }

    /// <summary>Returns whether an indirect branch was predicted.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static bool PredictsTarget(BranchModel* branches, BranchSite* site, ulong target)
    {
        ulong predicted = site->Target;
        site->Varies |= predicted != target && predicted != 0;
        site->Target = target;
        if (!site->Varies)
            return predicted == target;

        uint hash = branches->History * HistoryFactor + site->Salt;
        TargetPattern* pattern = branches->Targets + (hash >> 32 - TargetBits);
        if (pattern->Target != 0 && pattern->Hash == hash)
            predicted = pattern->Target;
        if (pattern->Target != target && branches->Numbers.Count < MostSites - Limits.TraceInstructions)
            pattern->Number = (uint)FirstTouch.NumberOf(&branches->Numbers, target);
        pattern->Target = target;
        pattern->Hash = hash;
        branches->History = branches->History << BitsOfTarget ^ pattern->Number * SaltFactor >> 32 - 2 * BitsOfTarget;
        return predicted == target;
    }
}
