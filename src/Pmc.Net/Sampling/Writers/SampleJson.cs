using System.Text.Json;

namespace PmcNet.Sampling;

/// <summary>Samples as JSON lines. Addresses are strings, since a reader's numbers may not hold 64 bits.</summary>
internal sealed class SampleJson(TextWriter output, SamplingPlan plan) : SampleLayoutWriter(output, plan)
{
    private readonly string[][] _names = [.. plan.Sets.Select(set => Array.ConvertAll(SampleCsv.UniqueNames(set), Escaped))];

    public override void Write(SampleRow row)
    {
        Line.Append(Invariant, $"{{\"nsample\":{row.Number},\"event\":\"{NameOf(row.Kind)}\",\"expid\":{row.SetId}");
        Line.Append(Invariant, $",\"time_ns\":{row.Time},\"elapsed_ns\":{row.ElapsedNanoseconds}");
        Optional("pid", row.ProcessId);
        Optional("tid", row.ThreadId);
        Optional("cpu", row.Cpu);
        if (row.Period > 0)
        {
            Line.Append(
                Invariant,
                $",\"period\":{row.Period},\"ip\":\"0x{row.InstructionPointer:x}\",\"mode\":\"{(row.IsKernelMode ? "kernel" : "user")}\"");
        }

        for (int i = 0; i < row.FrameCount; i++)
            Line.Append(Invariant, $"{(i == 0 ? ",\"callchain\":[" : ",")}\"0x{row.Frames[i]:x}\"");
        if (row.FrameCount > 0)
            Line.Append(Invariant, $"],\"kernel_frames\":{row.KernelFrames}");

        Line.Append(",\"values\":{");
        for (int i = 0; i < row.Count; i++)
        {
            CounterValue value = row[i];
            Line.Append(Invariant, $"{(i > 0 ? "," : "")}\"{_names[row.SetId][i]}\":{{\"status\":\"{NameOf(value.Status)}\"");
            if (value.HasValue)
                Line.Append(Invariant, $",\"value\":{value.Value}}}");
            else
                Line.Append(Invariant, $",\"value\":null,\"reason\":\"{Escaped(value.Reason!)}\"}}");
        }

        Line.Append("}}");
        EndLine();
    }

    private static string Escaped(string text) => JsonEncodedText.Encode(System.Text.Encoding.UTF8.GetBytes(text)).Value;

    private void Optional(string name, int? number)
    {
        if (number is { } known)
            Line.Append(Invariant, $",\"{name}\":{known}");
    }
}
