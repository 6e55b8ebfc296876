namespace PmcNet.Events;

internal enum Operation
{
    // Unresolved operands, as the parser produces them.
    Name,
    Literal,
    SourceCount,
    HasEvent,
    IsCpu,

    // Resolved operands, as the binder produces them.
    Number,
    Input,
    Missing,

    Negate,
    Not,
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Less,
    Greater,
    And,
    Or,
    Xor,
    Min,
    Max,

    /// <summary>A if C, else B.</summary>
    Choose,
}

/// <summary>A number, or why there is none.</summary>
internal readonly record struct Operand(double Value, string? Reason = null, bool IsEstimate = false)
{
    public static Operand None(string reason) => new(0, reason);
}

/// <summary>
/// One operation of a formula. A formula is a list of steps whose operands A, B and C are earlier steps, and the last is the result.
/// Evaluating it therefore needs no recursion, however long it is.
/// </summary>
internal sealed record Step(Operation Operation, int A = -1, int B = -1, int C = -1)
{
    public double Number { get; init; }

    /// <summary>A name, the text of a divisor, or why the step is missing.</summary>
    public string Text { get; init; } = "";

    public int Position { get; init; }

    /// <summary>The event that an input reads.</summary>
    public Events.RequestedEvent? Event { get; init; }

    /// <summary>Set if the step is missing through the user's mistake.</summary>
    public EventSyntaxException? Mistake { get; init; }

    public Step Renumber(Func<int, int> index) =>
        this with { A = A < 0 ? A : index(A), B = B < 0 ? B : index(B), C = C < 0 ? C : index(C) };

    public Operand Apply(Operand a, Operand b, Operand c)
    {
        if (Operation == Operation.Choose)
        {
            Operand chosen = c.Reason is not null ? c : c.Value != 0 ? a : b;
            return chosen with { IsEstimate = chosen.IsEstimate || c.IsEstimate };
        }

        if ((a.Reason ?? b.Reason) is { } reason)
            return Operand.None(reason);
        if (Operation is Operation.Divide or Operation.Remainder && b.Value == 0)
            return Operand.None($"The divisor {Text} is 0.");

        double value = Calculate(a.Value, b.Value);
        return double.IsFinite(value)
            ? new Operand(value, null, a.IsEstimate || b.IsEstimate)
            : Operand.None("The result is too large for a number.");
    }

    private double Calculate(double a, double b) => Operation switch
    {
        Operation.Negate => -a,
        Operation.Not => a == 0 ? 1 : 0,
        Operation.Add => a + b,
        Operation.Subtract => a - b,
        Operation.Multiply => a * b,
        Operation.Divide => a / b,
        Operation.Remainder => a % b,
        Operation.Less => a < b ? 1 : 0,
        Operation.Greater => a > b ? 1 : 0,
        Operation.And => a != 0 && b != 0 ? 1 : 0,
        Operation.Or => a != 0 || b != 0 ? 1 : 0,
        Operation.Xor => (a != 0) != (b != 0) ? 1 : 0,
        Operation.Min => Math.Min(a, b),
        Operation.Max => Math.Max(a, b),
        _ => throw new InvalidOperationException($"{Operation} has no operands."),
    };
}
