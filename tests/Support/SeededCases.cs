using CsCheck;

namespace PmcNet.Tests.Support;

internal static class SeededCases
{
    /// <summary>Draws every case from one fixed seed, so that each run tries the same ones. CsCheck's own seed fixes only the first.</summary>
    public static Gen<T> Seeded<T>(this Gen<T> generator) => new SeededGenerator<T>(generator);

    private sealed class SeededGenerator<T>(Gen<T> generator) : Gen<T>
    {
        private readonly PCG _random = new(1, 2026);

        public override T Generate(PCG pcg, Size min, out Size size)
        {
            lock (_random)
                return generator.Generate(_random, min, out size);
        }
    }
}
