using BenchmarkDotNet.Diagnosers;
using BenchmarkDotNet.Engines;
using BenchmarkDotNet.Validators;

namespace PmcNet.Benchmarking;

// The async forms that IDiagnoser has in BenchmarkDotNet 0.16.
internal sealed partial class CounterDiagnoser
{
    public ValueTask HandleAsync(HostSignal signal, DiagnoserActionParameters parameters, CancellationToken cancellationToken)
    {
        Handle(signal, parameters);
        return default;
    }

    public async IAsyncEnumerable<ValidationError> ValidateAsync(ValidationParameters validationParameters)
    {
        foreach (ValidationError error in Validate(validationParameters))
            yield return error;
    }
}
