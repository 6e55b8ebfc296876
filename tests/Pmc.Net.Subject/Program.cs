using System.Globalization;
using System.Runtime.CompilerServices;

namespace PmcNet.Subject;

/// <summary>Has two threads each run a loop of so many steps, and then does what its second argument says.</summary>
internal static class Program
{
    private static int Main(string[] args)
    {
        long steps = long.Parse(args[0], CultureInfo.InvariantCulture);
        var other = new Thread(() => Spin(steps)) { Name = "spinner" };
        other.Start();
        Spin(steps);
        other.Join();

        switch (args.ElementAtOrDefault(1))
        {
            case "count":
                Console.WriteLine(Count(2000) - Count(1000));
                break;
            case "exit":
                Environment.Exit(7);
                break;
            case "throw":
                throw new InvalidOperationException("As asked.");
            case "wait":
                File.WriteAllText("waiting", "");
                Thread.Sleep(Timeout.Infinite);
                break;
        }

        return 0;
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static long Count(long steps)
    {
        using CountRegion region = Pmc.StartCount("instr", new CountOptions { Backend = CountBackend.Instrumented });
        Spin(steps);
        return region.StopCount()[0].Value;
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static long Spin(long steps)
    {
        long value = 1;
        for (long i = 0; i < steps; i++)
            value = value * 6364136223846793005 + i;
        return value;
    }
}
