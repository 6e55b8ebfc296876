using System.IO.Compression;
using CsCheck;
using PmcNet.Interop;
using PmcNet.Tests.Events;

namespace PmcNet.Tests;

public class BoundedFileTests
{
    [Fact]
    public void Every_byte_is_read_up_to_the_limit_and_nothing_past_it() =>
        Gen.Select(Gen.Byte.Array[0, 10_000], Gen.Int[-2, 2], Gen.Bool).Seeded().Sample(iter: 200, threads: 1, assert: drawn =>
        {
            var (bytes, slack, canSeek) = drawn;
            int limit = Math.Max(0, bytes.Length + slack);
            using Stream stream = canSeek ? new MemoryStream(bytes) : WithoutLength(bytes);
            Assert.Equal(bytes.Length <= limit ? bytes : null, BoundedFile.ReadBytes(stream, limit));
        });

    [Fact]
    public void An_endless_device_stops_at_the_limit() => Assert.Null(BoundedFile.ReadBytes("/dev/zero", 1 << 20));

    [Fact]
    public void A_file_that_reports_no_length_is_read() => Assert.Equal("Linux\n", BoundedFile.ReadText("/proc/sys/kernel/ostype", 6));

    private static GZipStream WithoutLength(byte[] bytes)
    {
        var packed = new MemoryStream();
        using (var packer = new GZipStream(packed, CompressionMode.Compress, leaveOpen: true))
            packer.Write(bytes);
        packed.Position = 0;
        return new GZipStream(packed, CompressionMode.Decompress);
    }
}
