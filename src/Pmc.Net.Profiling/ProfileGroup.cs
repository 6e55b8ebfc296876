using static System.FormattableString;

namespace PmcNet.Profiling;

/// <summary>What <see cref="Profile.GroupBy"/> tells costs apart by. Later releases may add members.</summary>
public enum ProfileKey
{
    /// <summary>The name that the thread had at the sample.</summary>
    Command,

    /// <summary>The process, as its id and its last name: <c>4711:dotnet</c>.</summary>
    Process,

    /// <summary>The thread, as its id and its name.</summary>
    Thread,

    /// <summary>The assembly or shared object.</summary>
    Module,

    /// <summary>The method or function.</summary>
    Method,
}

/// <summary>The cost of the code that has the same keys.</summary>
public sealed class ProfileGroup
{
    private const char Separator = '\0';

    private ProfileGroup(string[] keys, long cost, long? samples) => (Keys, Cost, Samples) = (Array.AsReadOnly(keys), cost, samples);

    /// <summary>The text of each key that was asked for.</summary>
    public IReadOnlyList<string> Keys { get; }

    /// <summary>The events spent there, without those of callees.</summary>
    public long Cost { get; }

    /// <summary>The number of samples. Null unless the profile was read from perf.data.</summary>
    public long? Samples { get; }

    /// <summary>The keys and the cost.</summary>
    public override string ToString() => Invariant($"{string.Join(", ", Keys)}: {Cost:N0}");

    internal static ProfileGroup[] Of(Profile profile, IReadOnlyList<ProfileKey> keys)
    {
        ArgumentNullException.ThrowIfNull(keys);
        if (keys.Count == 0 || !keys.All(Enum.IsDefined))
            throw new ArgumentException("Give one or more members of ProfileKey.", nameof(keys));
        if (profile.Threads is null && keys.Any(key => key < ProfileKey.Module))
            throw new ArgumentException("Only perf.data keeps commands, processes and threads. Record with --format perf.", nameof(keys));

        string TextOf(ProfileKey key, ThreadCost cost) => key switch
        {
            ProfileKey.Command => cost.ThreadName,
            ProfileKey.Process => Invariant($"{cost.Process}:{cost.ProcessName}"),
            ProfileKey.Thread => Invariant($"{cost.Thread}:{cost.ThreadName}"),
            ProfileKey.Module => profile.Data.Frames[cost.Frame].Module is [_, ..] module ? module : "[none]",
            _ => profile.Data.Frames[cost.Frame].Name,
        };
        IEnumerable<ThreadCost> costs = profile.Threads
            ?? profile.Methods.Where(method => method.Self > 0)
                .Select(method => new ThreadCost(0, "", 0, "", method.Frame, 0, method.Self));
        return
        [
            .. costs.GroupBy(cost => string.Join(Separator, keys.Select(key => TextOf(key, cost))))
                .OrderByDescending(same => same.Sum(cost => cost.Cost)).ThenBy(same => same.Key, StringComparer.Ordinal)
                .Select(same => new ProfileGroup(
                    [.. keys.Select(key => TextOf(key, same.First()))], same.Sum(cost => cost.Cost),
                    profile.Threads is null ? null : same.Sum(cost => cost.Samples))),
        ];
    }
}

/// <summary>What one thread spent in one method.</summary>
internal sealed record ThreadCost(int Process, string ProcessName, int Thread, string ThreadName, int Frame, long Samples, long Cost);
