using System.Runtime.InteropServices;
using PmcNet.Counting;
using PmcNet.Instrumentation;

namespace PmcNet.Tests.Instrumentation;

/// <summary>Native libraries that are loaded late, and unloaded.</summary>
public unsafe class LibraryTests
{
    [Fact]
    public void A_library_needs_no_guard_and_one_that_takes_its_place_is_seen_at_once()
    {
        Assert.SkipUnless(ThisMachine.CanInstrument, ThisMachine.NoInstrumentation);
        Assert.SkipUnless(File.Exists("/usr/bin/clang") && ThisMachine.HasGlibc, "clang or glibc is not installed.");
        using var folder = new TemporaryDirectory();
        ChildResult built = ChildProcess.Run("sh", ["-ec", """
            cd "$1"; for n in 0 1; do echo "long number(void) { return $n; }" | clang -O1 -shared -x c - -o $n.so; done
            """, "-", folder.Path]);
        Assert.True(built.ExitCode == 0, built.ToString());

        // The thread that swaps the libraries is not instrumented.
        (nint library, nint function, int reuses) = (0, 0, 0);
        void Swap(int number)
        {
            NativeLibrary.Free(library);
            library = NativeLibrary.Load(Path.Combine(folder.Path, $"{number}.so"));
            reuses += function == (function = NativeLibrary.GetExport(library, "number")) ? 1 : 0;
        }

        using CountRegion region = Pmc.StartCount("instr", new CountOptions { Backend = CountBackend.Instrumented });
        for (int round = 0; round < 20; round++)
        {
            var swapper = new Thread(() => Swap(round % 2));
            swapper.Start();
            swapper.Join();
            Assert.Equal(round % 2, ((delegate* unmanaged<long>)function)());
        }

        Assert.True(region.StopCount()[0].HasValue);
        Assert.InRange(reuses, 1, 20);
        ThreadContext* context = CountingThread.Current.Instrumented.Context;
        Assert.True(CodeClassifier.Classify(context, (ulong)function));
        Assert.Equal(CodeKind.Library, context->Space.Found.Kind);
    }
}
