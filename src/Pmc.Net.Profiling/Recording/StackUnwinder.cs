using System.Runtime.InteropServices;
using PmcNet.Profiling.Symbols;

namespace PmcNet.Profiling.Recording;

/// <summary>
/// Finds the callers in a copy of an x64 stack. Threads wait inside the C library, which uses rbp for other things, so the kernel's own
/// walk of the frame pointers usually ends there.
/// </summary>
internal sealed class StackUnwinder(AddressSpaces spaces)
{
    public const int StackBytes = 16 << 10;

    private const int MostRemembered = 1 << 18;

    private readonly Dictionary<string, CallFrames> _files = [];
    private readonly Dictionary<Site, FrameRule> _rules = [];

    /// <summary>An address may have another meaning now.</summary>
    public void Forget() => _rules.Clear();

    /// <summary>Adds the addresses from the innermost. Returns false if outer ones are missing.</summary>
    /// <param name="space">The thread's address space.</param>
    /// <param name="registers">rbp, rsp and rip.</param>
    /// <param name="stack">The words from rsp on.</param>
    /// <param name="walked">What the kernel found by following rbp, after rip.</param>
    /// <param name="frames">Receives them.</param>
    public bool Unwind(int space, ReadOnlySpan<ulong> registers, ReadOnlySpan<ulong> stack, ReadOnlySpan<ulong> walked, List<ulong> frames)
    {
        (ulong framePointer, ulong stackPointer, ulong address) = (registers[0], registers[1], registers[2]);
        for (bool isInnermost = true; address != 0; isInnermost = false)
        {
            frames.Add(address);
            FrameRule rule = RuleAt(new Site(isInnermost ? address : address - 1, space));
            if (rule == FrameRule.Outermost || (rule == FrameRule.Usual && framePointer == 0))
                return true;

            // No function on the way here has changed rbp, so the kernel's walk is right, and it is not bound by the copy's size.
            if (rule == FrameRule.Usual && framePointer == registers[0] && !walked.IsEmpty)
            {
                frames.AddRange(walked);
                return true;
            }

            ulong callers = (rule.IsFromFramePointer ? framePointer : stackPointer) + (ulong)rule.Offset;
            (ulong returnAt, ulong savedAt) =
                ((callers - registers[1]) / 8 - 1, (callers + (ulong)rule.SavedFramePointer - registers[1]) / 8);
            if (rule == FrameRule.Unknown || callers <= stackPointer || returnAt >= (ulong)stack.Length)
                return false;

            // An epilogue that has popped rbp may not have said so yet.
            framePointer = rule.SavedFramePointer != 0 && savedAt < (ulong)stack.Length ? stack[(int)savedAt] : framePointer;
            (stackPointer, address) = (callers, stack[(int)returnAt]);
        }

        return true;
    }

    private FrameRule RuleAt(Site site)
    {
        if (_rules.TryGetValue(site, out FrameRule known))
            return known;
        if (_rules.Count == MostRemembered)
            Forget();
        if (spaces.FindMapping(site.Process, site.Address, out ProcessRoot root) is not { IsOfFile: true, IsManaged: false } mapping)
            return _rules[site] = FrameRule.Usual;

        string path = root.Locate(mapping.Path);
        CallFrames tables = CollectionsMarshal.GetValueRefOrAddDefault(_files, path, out _) ??= new CallFrames(path);
        return _rules[site] = tables.Find(site.Address - mapping.Start + mapping.FileOffset) ?? FrameRule.Usual;
    }
}
