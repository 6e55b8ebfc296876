using System.Runtime.InteropServices;
using PmcNet.Fuzz;
using SharpFuzz;

// With a target and a folder, writes the first inputs there. With only a target, serves afl-fuzz: see .ci/fuzz.
bool isOfFiles = args[0] == "perf-data";
if (args is [_, string folder])
{
    ulong[][] records = [.. StagedDecoder.Examples()];
    IEnumerable<byte[]> seeds = isOfFiles ? [PerfExamples.Samples(), PerfExamples.Counts()]
        : records.Append([.. records.SelectMany(record => record)])
            .Select(words => (byte[])[0xFC, 0x01, 0, .. MemoryMarshal.AsBytes(words.AsSpan())]);
    foreach (var (number, seed) in seeds.Index())
        File.WriteAllBytes(Path.Combine(folder, $"seed{number}"), seed);
    return;
}

using var ring = new StagedRing();
Fuzzer.OutOfProcess.Run(stream =>
{
    using var input = new MemoryStream();
    stream.CopyTo(input);
    if (isOfFiles)
        PerfExamples.Exercise(input.ToArray());
    else
        StagedDecoder.Exercise(ring, input.ToArray());
});
