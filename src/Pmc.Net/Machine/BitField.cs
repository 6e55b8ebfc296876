using System.Numerics;

namespace PmcNet.Machines;

/// <summary>The bits of <c>config</c>, <c>config1</c>, <c>config2</c> or <c>config3</c> that a term fills. They may have gaps.</summary>
internal readonly record struct BitField(int Register, ulong Mask)
{
    private static readonly string[] Registers = ["config", "config1", "config2", "config3"];

    public ulong MaxValue => ulong.MaxValue >> (64 - BitOperations.PopCount(Mask));

    /// <summary>The field for a whole register such as <c>config1</c>, or null for any other name.</summary>
    public static BitField? WholeRegister(string name) =>
        Array.FindIndex(Registers, r => Spelling.Same(r, name)) is >= 0 and int index ? new BitField(index, ulong.MaxValue) : null;

    /// <summary>Parses a sysfs format such as <c>config:0-7,32-35</c>.</summary>
    public static BitField? Parse(string? format)
    {
        if (format?.Split(':') is not [var register, var ranges] || WholeRegister(register) is not { } whole)
            return null;

        ulong mask = 0;
        foreach (string range in ranges.Split(','))
        {
            if (!Sysfs.TryParseRange(range, out int first, out int last) || last > 63)
                return null;
            mask |= (ulong.MaxValue >> (63 - last + first)) << first;
        }

        return whole with { Mask = mask };
    }

    /// <summary>Replaces the field's bits in a register with those of the value, lowest first.</summary>
    public ulong Set(ulong register, ulong value)
    {
        register &= ~Mask;
        for (ulong rest = Mask; rest != 0; rest &= rest - 1, value >>= 1)
            register |= (value & 1) << BitOperations.TrailingZeroCount(rest);
        return register;
    }

    public ulong Get(ulong register)
    {
        ulong value = 0;
        int count = 0;
        for (ulong rest = Mask; rest != 0; rest &= rest - 1)
            value |= ((register >> BitOperations.TrailingZeroCount(rest)) & 1) << count++;
        return value;
    }
}
