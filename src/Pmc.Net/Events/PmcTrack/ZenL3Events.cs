using System.Globalization;
using PmcNet.Machines;

namespace PmcNet.Events;

/// <summary>PMCTrack's names for the events of Zen's L3 cache, which has a PMU of its own.</summary>
internal static class ZenL3Events
{
    public const string PmuName = "amd_l3";

    private const int CoresPerCache = 4;

    public static bool IsKnown(string name) => Find(name, CoreDesign.Zen) is not null;

    public static NamedEvent? Find(string name, CoreDesign design) =>
        name.StartsWith("l3", StringComparison.OrdinalIgnoreCase) ? Of(design).FirstOrDefault(e => Spelling.Same(e.Name, name)) : null;

    public static IEnumerable<NamedEvent> Of(CoreDesign design)
    {
        if ((design & CoreDesign.AnyZen) == 0)
            yield break;

        foreach (var (kind, unitMask) in new[] { ("misses", "0x01"), ("accesses", "0xff") })
        {
            string terms = $"event=0x04,umask={unitMask}";
            yield return new NamedEvent($"l3_{kind}", terms) { Description = $"Level 3 cache {kind} of all cores", Pmu = PmuName };
            for (int core = 0; core < CoresPerCache; core++)
            {
                string index = core.ToString(CultureInfo.InvariantCulture);
                string selection = design == CoreDesign.Zen
                    ? $"slicemask=0xf,threadmask={Numbers.Hex(3UL << (2 * core))}"
                    : $"enallslices=1,threadmask=3,coreid={index}";
                yield return new NamedEvent($"l3_{kind}_core{index}", $"{terms},{selection}")
                {
                    Description = $"Level 3 cache {kind} of core {index} of each complex",
                    Pmu = PmuName,
                };
            }
        }
    }
}
