using System.Text.Json;
using System.Text.Json.Serialization;

namespace PmcNet.Profiling.Formats;

/// <summary>Writes a small record as an array of numbers, since such rows make up most of a profile.</summary>
/// <param name="required">The numbers that each row has. Later ones are left out while they are 0.</param>
/// <param name="length">The most that a row may have.</param>
/// <param name="numbersOf">Takes a record apart.</param>
/// <param name="recordOf">Puts one together. It throws <see cref="OverflowException"/> for a number that does not fit.</param>
internal sealed class RowConverter<T>(int required, int length, Func<T, long[]> numbersOf, Func<long[], T> recordOf) : JsonConverter<T>
{
    public override T Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options)
    {
        long[] numbers = new long[length];
        int count = 0;
        bool isArray = reader.TokenType == JsonTokenType.StartArray;
        while (isArray && reader.Read() && reader.TokenType == JsonTokenType.Number && count < length)
            numbers[count++] = reader.GetInt64();

        try
        {
            return isArray && reader.TokenType == JsonTokenType.EndArray && count >= required
                ? recordOf(numbers)
                : throw new JsonException();
        }
        catch (OverflowException e)
        {
            throw new JsonException(null, e);
        }
    }

    public override void Write(Utf8JsonWriter writer, T value, JsonSerializerOptions options)
    {
        long[] numbers = numbersOf(value);
        writer.WriteArray(null, numbers[..Math.Max(required, numbers.AsSpan().LastIndexOfAnyExcept(0) + 1)], writer.WriteNumberValue);
    }
}
