using static System.FormattableString;

namespace PmcNet.Counting;

/// <summary>What sets one row apart from the others.</summary>
internal sealed record RowKey
{
    public int? ThreadId { get; init; }

    public string? ThreadName { get; init; }

    public int? Node { get; init; }

    public int? Socket { get; init; }

    public int? Die { get; init; }

    public int? Cluster { get; init; }

    public (int Level, int Id)? Cache { get; init; }

    public int? Core { get; init; }

    public int? Cpu { get; init; }

    public string? Cgroup { get; init; }

    public string? Pmu { get; init; }

    public (int?, int?, int?, int?, int?, int?, int?, int?) Order => (ThreadId, Node, Socket, Die, Cluster, Cache?.Id, Core, Cpu);

    public string Label
    {
        get
        {
            static string? Part(string? prefix, int? id) => id is null ? null : Invariant($"{prefix}{id}");
            string?[] place =
            [
                Part(ThreadName + "-", ThreadId), Part("N", Node), Part("S", Socket), Part("D", Die), Part("CLS", Cluster),
                Part("L", Cache?.Level), Part("ID", Cache?.Id), Part("C", Core), Part("CPU", Cpu),
            ];
            return string.Join(
                ' ', new[] { string.Join('-', place.OfType<string>()), Cgroup, Pmu }.Where(part => !string.IsNullOrEmpty(part)));
        }
    }
}
