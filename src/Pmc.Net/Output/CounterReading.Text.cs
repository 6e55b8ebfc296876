using PmcNet.Output;

namespace PmcNet;

public sealed partial class CounterReading
{
    /// <summary>A table like that of <c>perf stat</c>, with derived figures and the reason for each missing value.</summary>
    public override string ToString() => ReadingTable.Format(this);
}
