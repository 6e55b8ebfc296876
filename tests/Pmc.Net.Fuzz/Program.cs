using System.Runtime.InteropServices;
using PmcNet.Fuzz;
using SharpFuzz;

// With a folder, writes the first inputs there. Without, serves afl-fuzz: see .ci/fuzz.
if (args is [string folder])
{
    ulong[][] examples = [.. StagedDecoder.Examples()];
    foreach (var (number, words) in examples.Append([.. examples.SelectMany(record => record)]).Index())
        File.WriteAllBytes(Path.Combine(folder, $"seed{number}"), [0xFC, 0x01, 0, .. MemoryMarshal.AsBytes(words.AsSpan())]);
    return;
}

using var ring = new StagedRing();
Fuzzer.OutOfProcess.Run(stream =>
{
    using var input = new MemoryStream();
    stream.CopyTo(input);
    StagedDecoder.Exercise(ring, input.ToArray());
});
