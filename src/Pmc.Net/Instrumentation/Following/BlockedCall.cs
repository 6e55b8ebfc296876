using System.Globalization;
using PmcNet.Machines;

namespace PmcNet.Instrumentation;

/// <summary>The system call in which /proc shows a thread to be blocked.</summary>
/// <param name="Number">The call's number.</param>
/// <param name="Arguments">Its six arguments.</param>
/// <param name="ReturnAddress">The address after its instruction.</param>
internal sealed record BlockedCall(ulong Number, ulong[] Arguments, ulong ReturnAddress)
{
    private const ulong WriteVector = 20, SendFile = 40, SendTo = 44, ReceiveFrom = 45, SendMessage = 46, ReceiveMessage = 47;
    private const ulong EpollWait = 232, Splice = 275, EpollWaitMasked = 281, SendMessages = 307, EpollWaitPrecise = 441;

    /// <summary>A signal would make it return after only a part of its data, which cannot be repaired.</summary>
    public bool IsTransfer
    {
        get
        {
            const ulong WaitForAll = 0x100;
            return Number is SystemCalls.Write or WriteVector or SendFile or SendTo or SendMessage or Splice or SendMessages
                || (Number is ReceiveFrom or ReceiveMessage && (Arguments[Number == ReceiveFrom ? 3 : 2] & WaitForAll) != 0);
        }
    }

    /// <summary>After a signal it would wait for its whole timeout again, since the kernel does not say how much is left.</summary>
    public bool RestartsItsTimeout =>
        Number is EpollWait or EpollWaitMasked ? (int)Arguments[3] > 0 : Number == EpollWaitPrecise && Arguments[3] != 0;

    /// <summary>Null if the thread is not blocked in a system call, or if /proc does not say.</summary>
    /// <param name="threadId">A thread of this process.</param>
    /// <param name="isKnown">Whether /proc said anything.</param>
    public static BlockedCall? Of(int threadId, out bool isKnown)
    {
        // The fields are the number, the arguments, the stack pointer and the return address.
        string[]? fields = ProcFiles.SystemCallOf(threadId);
        isKnown = fields is not null;
        return fields is { Length: 9 } && ulong.TryParse(fields[0], CultureInfo.InvariantCulture, out ulong number)
            ? new BlockedCall(number, Array.ConvertAll(fields[1..7], Hexadecimal), Hexadecimal(fields[8]))
            : null;
    }

    public static ulong Hexadecimal(string? text) => ulong.TryParse(
        text?.Replace("0x", "", StringComparison.Ordinal), NumberStyles.AllowHexSpecifier, CultureInfo.InvariantCulture, out ulong number)
        ? number
        : 0;
}
