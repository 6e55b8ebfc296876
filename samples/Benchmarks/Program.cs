using BenchmarkDotNet.Attributes;
using BenchmarkDotNet.Running;
using Benchmarks;
using PmcNet.Benchmarking;

BenchmarkRunner.Run<Sums>(args: args);

namespace Benchmarks
{
    [PmcDiagnoser("instr,branches")]
    public class Sums
    {
        private readonly int[] _numbers = [.. Enumerable.Range(0, 1000)];

        [Benchmark]
        public int Loop()
        {
            int sum = 0;
            foreach (int number in _numbers)
                sum += number;
            return sum;
        }

        [Benchmark]
        public int Linq() => _numbers.Sum();
    }
}
