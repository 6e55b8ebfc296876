using PmcNet.Interop;
using PmcNet.Perf;

namespace PmcNet.Tests.Counting;

/// <summary>The page protocol, on staged pages with a staged counter: widths and races that cannot be brought about at will.</summary>
public sealed unsafe class EventPagesTests : IDisposable
{
    private static PerfEventMmapPage* s_page;
    private static Func<long> s_counter;
    private static ulong s_clock;

    private readonly EventPages _reader;

    public EventPagesTests()
    {
        Assert.SkipUnless(Platform.IsSupported && Platform.IsX64, "The staged counter has x64's calling form.");
        var mapping = MappingHandle.Anonymous(4096, Libc.PROT_READ | Libc.PROT_WRITE);
        s_page = (PerfEventMmapPage*)mapping.Address;
        *s_page = new PerfEventMmapPage { Index = 1, PmcWidth = 48, TimeMult = 1 };
        (s_counter, s_clock) = (() => 0, 0);
        _reader = new EventPages([mapping], (byte*)(delegate*<nuint, long>)&Counter, &Clock);
    }

    public void Dispose() => _reader?.Dispose();

    [Theory]
    [InlineData(48, 0xFFFF_FFFF_FFF0, 984)]
    [InlineData(32, 0xFFFF_FFF0, 984)]
    [InlineData(32, 0x7_0000_0010, 1016)]
    [InlineData(64, 16, 1016)]
    public void The_counter_is_extended_from_its_width(ushort width, long counter, long expected)
    {
        (s_page->PmcWidth, s_page->Offset, s_counter) = (width, 1000, () => counter);
        Assert.Equal(expected, Read()[3]);
    }

    [Fact]
    public void A_read_that_the_kernel_interrupts_is_repeated()
    {
        s_counter = () =>
        {
            (s_page->Lock, s_page->Offset, s_page->TimeEnabled, s_counter) = (2, 5000, 77, () => 3);
            return 999;
        };
        Assert.Equal([0, 77, 0, 5003], Read());
    }

    [Fact]
    public void Times_are_brought_up_to_date_without_overflow()
    {
        s_clock = (1UL << 60) + 2048;
        *s_page = *s_page with
        {
            TimeMult = 1 << 30,
            TimeShift = 31,
            TimeOffset = unchecked(0 - (1UL << 59)),
            TimeEnabled = 100,
            TimeRunning = 40,
        };
        Assert.Equal([0, 1124, 1064, 0], Read());
    }

    [Theory]
    [InlineData(PerfEventMmapPage.CanReadCounter, "kvmclock")]
    [InlineData(PerfEventMmapPage.CanReadTime, "rdpmc at 1")]
    public void A_page_that_cannot_be_read_names_what_it_lacks(ulong capabilities, string words)
    {
        s_page->Capabilities = capabilities;
        Assert.Contains(words, EventPages.FindObstacle(s_page));
        s_page->Capabilities = PerfEventMmapPage.CanReadCounter | PerfEventMmapPage.CanReadTime;
        Assert.Null(EventPages.FindObstacle(s_page));
    }

    [Fact]
    public void A_short_clock_wraps()
    {
        s_clock = 5;
        *s_page = *s_page with { Capabilities = PerfEventMmapPage.HasShortTime, TimeCycles = 250, TimeMask = 255 };
        Assert.Equal(261, Read()[1]);
    }

    [Fact]
    public void An_event_that_is_off_the_pmu_is_not_read()
    {
        s_page->Index = 0;
        long* words = stackalloc long[4];
        Assert.False(_reader.TryReadCounts(words) || _reader.TryReadTimes(words));
    }

    [Fact]
    public void The_cheap_start_gives_the_same_times_whether_or_not_the_kernel_steps_in()
    {
        long* start = stackalloc long[4];
        *s_page = *s_page with { TimeMult = 3, TimeEnabled = 100, TimeRunning = 40 };
        _reader.MarkStart(start);
        s_clock = 10;
        _reader.MarkStart(start);
        s_clock = 25;
        Assert.True(_reader.TryGetUninterruptedTime(out long time));
        Assert.Equal(45, time);

        (s_page->Lock, s_page->TimeEnabled) = (2, 9999);
        Assert.False(_reader.TryGetUninterruptedTime(out _));
        _reader.SettleStart(start);
        Assert.Equal((130, 70), (start[1], start[2]));
    }

    private static long Counter(nuint index) => s_counter();

    private static ulong Clock() => s_clock;

    private long[] Read()
    {
        long[] words = new long[4];
        fixed (long* start = words)
            Assert.True(_reader.TryReadCounts(start) && _reader.TryReadTimes(start));
        return words;
    }
}
