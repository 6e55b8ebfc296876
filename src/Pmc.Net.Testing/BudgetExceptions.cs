namespace PmcNet.Testing;

/// <summary>The action costs more than its budget or baseline allows.</summary>
public sealed class BudgetExceededException : Exception
{
    internal BudgetExceededException(string message, BudgetResult result, long limit)
        : base(message) => (Result, Limit) = (result, limit);

    /// <summary>What was measured.</summary>
    public BudgetResult Result { get; }

    /// <summary>The highest cost that would have passed.</summary>
    public long Limit { get; }
}

/// <summary>The cost could not be measured reliably, so the budget is neither met nor exceeded. A test may treat it as a skip.</summary>
public sealed class BudgetInconclusiveException : Exception
{
    internal BudgetInconclusiveException(string message)
        : this("The budget is inconclusive. ", message)
    {
    }

    internal BudgetInconclusiveException(string lead, string message)
        : base(lead + message)
    {
    }
}

/// <summary>A baseline is missing on CI or out of date, or its file cannot be used. The file is left unchanged.</summary>
public sealed class BaselineException : Exception
{
    internal BaselineException(string message, Exception? innerException = null)
        : base(message, innerException)
    {
    }
}
