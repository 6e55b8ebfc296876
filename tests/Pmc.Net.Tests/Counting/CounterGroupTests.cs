using PmcNet.Scenarios;
using static PmcNet.Tests.Counting.RegionTests;

namespace PmcNet.Tests.Counting;

public class CounterGroupTests
{
    public CounterGroupTests() => Assert.SkipUnless(OperatingSystem.IsLinux(), "Needs Linux.");

    [Theory]
    [InlineData("task-clock,page-faults")]
    [InlineData("instr,cycles,page-faults,duration_time,user_time")]
    public void It_measures_again_and_again_without_allocating(string events)
    {
        using var group = CounterGroup.Open(events);
        int faults = group.IndexOf("page-faults");
        Span<CounterValue> values = stackalloc CounterValue[group.Count];
        long allocated = 0;
        for (int pages = 1000; pages <= 3000; pages += 1000)
        {
            long before = GC.GetAllocatedBytesForCurrentThread();
            group.Start();
            GroundTruth.TouchFreshPages(pages);
            group.Stop(values);
            allocated = GC.GetAllocatedBytesForCurrentThread() - before;
        }

        AssertFaults(3000, values[faults]);
        Assert.Equal(0, allocated);
    }

    [Fact]
    public void It_counts_the_thread_that_starts_it()
    {
        using var group = CounterGroup.Open("page-faults");
        CounterValue Touch(int pages)
        {
            var values = new CounterValue[1];
            group.Start();
            GroundTruth.TouchFreshPages(pages);
            group.Stop(values);
            return values[0];
        }

        AssertFaults(2000, OnAnotherThread(() => Touch(2000)));
        AssertFaults(1000, Touch(1000));
    }

    [Fact]
    public void Misuse_is_named()
    {
        var group = CounterGroup.Open("task-clock,page-faults");
        var values = new CounterValue[2];
        Assert.Throws<InvalidOperationException>(() => group.Stop(values));

        group.Start();
        Assert.Throws<ArgumentException>(() => group.Stop(new CounterValue[1]));
        Assert.IsType<InvalidOperationException>(OnAnotherThread(() => Record.Exception(group.Start)));
        Assert.Null(OnAnotherThread(() => Record.Exception(() => group.Stop(values))));
        Assert.All(values, value => Assert.Equal(UnavailableCause.WrongThread, value.Cause));

        group.Dispose();
        group.Dispose();
        Assert.Throws<ObjectDisposedException>(group.Start);
        Assert.Throws<ObjectDisposedException>(() => group.Stop(values));
    }

    [Fact]
    public void Disposal_racing_a_read_gives_a_value_or_throws_and_never_reads_a_closed_descriptor()
    {
        for (int round = 0; round < 200; round++)
        {
            var group = CounterGroup.Open("task-clock,page-faults");
            using var region = Pmc.StartCount("task-clock");
            var values = new CounterValue[2];
            Task disposal =
                Task.Factory.StartNew(() => Parallel.Invoke(group.Dispose, group.Dispose, region.Dispose), TaskCreationOptions.LongRunning);
            Assert.Throws<ObjectDisposedException>(void () =>
            {
                while (true)
                {
                    Assert.True(region.Read()[0] is { HasValue: true } or { Cause: UnavailableCause.WrongThread });
                    group.Start();
                    group.Stop(values);
                    Assert.True(values[0].HasValue, values[0].Reason);
                }
            });
            Assert.True(SpinWait.SpinUntil(() => disposal.IsCompletedSuccessfully, TimeSpan.FromSeconds(30)));
        }
    }
}
