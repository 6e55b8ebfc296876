using PmcNet.Interop;

namespace PmcNet.Events;

// Names that only the system's libpfm4 knows.
internal sealed partial class EventResolver
{
    private Match? FindInLibPfm(EventSyntax item)
    {
        if (item.Terms is not null || machine.LibPfm is not { } library)
            return null;

        // libpfm4 reads u, e or any as its own attributes and unit masks, so it gets the first chance at every suffix. Only a name in
        // perf's dotted notation keeps perf's meanings. What libpfm4 refuses is then offered again without the suffixes that we know.
        int own = item.Suffixes.Reverse().TakeWhile(IsOwnSuffix).Count(), fewest = item.Suffixes.Count - own;
        int refusal = LibPfm.PFM_ERR_NOTFOUND;
        for (int used = item.Head.Text.Contains('.') ? fewest : item.Suffixes.Count; used >= fewest; used--)
        {
            IEnumerable<Term> suffixes = item.Suffixes.Take(used);
            string name = string.Join(':', suffixes.Select(s => s.ToString()).Prepend(item.Head.Text));
            int status = library.Encode(name, out LibPfm.Attributes attributes);
            if (status == LibPfm.PFM_ERR_NOTFOUND && name.Contains('-'))
                status = library.Encode(name.Replace('-', '_'), out attributes);
            if (status == 0)
            {
                return new Match(
                    [FromLibPfm(attributes, suffixes.Any(s => s.Is("u") || s.Is("k") || s.Is("h"))) with { Mnemonic = name }], used);
            }

            refusal = status;
        }

        // libpfm4 knows perf's generic names too, but our own error message for a typo after one of those is clearer.
        return refusal == LibPfm.PFM_ERR_NOTFOUND || FindByName(item) is not null
            ? null
            : throw Error($"libpfm4 refuses this event: {library.Describe(refusal)}.", item.Head, NearestInLibPfm(library, item));
    }

    private string[] NearestInLibPfm(LibPfm library, EventSyntax item)
    {
        string typed = text[item.Head.Position..item.End].Split("::")[^1].Replace('.', ':');
        return Spelling.Nearest(typed, library.ListEvents().Select(e => e.Name));
    }

    private RequestedEvent FromLibPfm(LibPfm.Attributes a, bool choosesPrivilege)
    {
        RequestedEvent e = Blank with
        {
            HasPrivilegeModifier = choosesPrivilege,
            Parts = Array.ConvertAll(OfType(a.Type, a.Config, rawIsOnePmu: true), part => part with
            {
                Config1 = a.Config1,
                Config2 = a.Config2,
                ExcludeUser = choosesPrivilege && a.ExcludeUser,
                ExcludeKernel = choosesPrivilege && a.ExcludeKernel,
                ExcludeHypervisor = choosesPrivilege && a.ExcludeHypervisor,
                ExcludeHost = a.ExcludeHost,
                ExcludeGuest = a.ExcludeGuest,
                Pinned = a.Pinned,
                Exclusive = a.Exclusive,
                PreciseIp = a.PreciseIp,
            }),
        };
        return a.IsFrequency ? e.WithSampling(0, a.PeriodOrFrequency) : e.WithSampling(a.PeriodOrFrequency, 0);
    }
}
