using System.Globalization;
using System.Runtime.InteropServices;

namespace PmcNet.Instrumentation;

/// <summary>What an opcode does with its memory operand, its class, and the register that it writes.</summary>
internal struct OpcodeFact
{
    public OperandSize Size;
    public MemoryUse Use;
    public InstructionClass Class;
    public Destination Destination;
}

/// <summary>
/// Builds the table that <see cref="EffectDecoder"/> reads. Each rule has a value, an opcode map, the mandatory prefixes (N is none), the
/// encodings (Legacy, VEX, EVEX) and opcodes, perhaps with the middle field of the ModRM byte. A later rule overrides an earlier one.
/// </summary>
internal static unsafe class OpcodeFacts
{
    public const int Maps = 7, Prefixes = 4, Opcodes = 256, Extensions = 8;

    // Unless a rule says otherwise, an operand is a whole vector, it is loaded, the instruction is simple, and it may write any register.
    private const string Sizes = """
        Operand       0  *        L    00-FF
        Byte          0  *        L    00 02 08 0A 10 12 18 1A 20 22 28 2A 30 32 38 3A 80 84 86 88 8A C0 C6 D0 D2 F6 FE
        Word          0  *        L    8C 8E D9/5 D9/7 DD/7 DE DF/0-3
        Dword         0  *        L    63 D8 D9/0-3 DA DB/0-3
        Qword         0  *        L    DC DD/0-3 DF/5 DF/7 FF/2 FF/4
        Tword         0  *        L    DB/5 DB/7 DF/4 DF/6
        Stack         0  *        L    8F FF/6
        State         0  *        L    D9/4 D9/6 DD/4 DD/6
        Qword         1  N        L    0F 2A 2C 2D 60-7F D0-FF
        Dword         1  N        L    60-62
        Operand       1  *        L    40-4F A3-A5 AB-AD AF B1 B3 B8 BA-BD C1
        Byte          1  *        L    0D 18 90-9F B0 B6 BE C0
        Word          1  *        L    00-03 B7 BF
        Word          1  *        LVE  C4
        Dword         1  F3       LVE  10 11 2C 2D 51-5A 5C-5F 78 79 C2
        Qword         1  F2       LVE  10 11 2C 2D 51-5F 78 79 C2
        Dword         1  F3       L    2B
        Qword         1  F2       L    2B
        Qword         1  N,66     LVE  12 13 16 17
        Duplicated    1  F2       LVE  12
        Qword         1  66       L    2A
        DwordOrQword  1  F3,F2    LVE  2A 7B
        Dword         1  N        LVE  2E 2F
        Qword         1  66       LVE  2E 2F D6
        Half          1  N        LVE  5A
        DwordOrQword  1  N,66     LVE  6E 7E C3
        Qword         1  F3       LVE  7E
        Xmm           1  66       LVE  D1-D3 E1 E2 F1-F3
        Half          1  F3       LV   E6
        HalfOrVector  1  F3       E    7A E6
        HalfOrVector  1  66       E    78-7B
        WordOrQword   1  N        V    90 91
        ByteOrDword   1  66       V    90 91
        State         1  *        L    AE C7
        Dword         1  *        LV   AE/2-3
        QwordOrXmm    1  *        L    C7/1
        Qword         2  N        L    00-1E
        Dword         2  66       VE   18 58
        Qword         2  66       VE   19 59
        Xmm           2  66       VE   1A 5A
        Ymm           2  66       E    1B 5B
        Byte          2  66       VE   78
        Word          2  66       VE   79
        Half          2  66       LVE  13 20 23 25 30 33 35
        Quarter       2  66       LVE  21 24 31 34
        Eighth        2  66       LVE  22 32
        Half          2  F3       E    10 13 15 20 23 25 30 33 35
        Quarter       2  F3       E    11 14 21 24 31 34
        Eighth        2  F3       E    12 22 32
        DwordOrQword  2  66       E    2D 43 4D 4F CB CD
        DwordOrQword  2  66       VE   90-93 99 9B 9D 9F A0-A3 A9 AB AD AF B9 BB BD BF
        PackedSmall   2  66       E    62 63
        PackedLarge   2  66       E    88-8B
        Word          2  66,F3    V    B1
        DwordOrQword  2  *        V    E0-F7
        Operand       2  *        L    F0 F1
        Byte          2  F2       L    F0
        DwordOrQword  2  *        L    F6 F9 FC
        Qword         3  N        L    0F
        Dword         3  66       LVE  0A 17 21
        Qword         3  66       LVE  0B
        Byte          3  66       LVE  14 20
        Word          3  66       LVE  15
        DwordOrQword  3  66       LVE  16 22 27 51 55 57 67
        Xmm           3  66       VE   18 19 38 39
        Ymm           3  66       E    1A 1B 3A 3B
        Half          3  66       VE   1D
        DwordOrQword  3  F2       V    F0
        Word          3  N        E    0A 27 57 67
        Word          3  F3       E    C2
        Word          5  F3       E    10 11 2C 2D 51-5F 78 79
        Word          5  N,66     E    2E 2F 6E 7E
        Word          6  66       E    2D 43 4D 4F 99 9B 9D 9F A9 AB AD AF B9 BB BD BF
        """;

    private const string Uses = """
        Modify    0  *        L    00 01 08 09 10 11 18 19 20 21 28 29 30 31 80-83/0-6 86 87 C0 C1 D0-D3 F6-F7/2-3 FE-FF/0-1
        Store     0  *        L    88 89 8C 8F C6 C7 D9/2-3 D9/6-7 DB/1-3 DB/7 DD/1-3 DD/6-7 DF/1-3 DF/6-7
        None      0  *        L    8D
        None      1  *        L    18-1F AE/7 B9 FF
        None      1  66       L    AE/6
        Prefetch  1  *        L    0D 18/0-3
        Store     1  *        LVE  11 13 17 29 2B 7F C3 D6 E7
        Store     1  N,66     LVE  7E
        Store     1  *        L    00/0-1 01/0-1 01/4 90-9F C7/4-5
        Store     1  N        LV   AE/0 AE/3-4 AE/6
        Store     1  *        V    91
        Modify    1  *        L    A4 A5 AB-AD B0 B1 B3 BA/5-7 BB C0 C1 C7/1
        Store     2  66       V    2E 2F 8E
        Store     2  66       E    63 8A 8B A0-A3
        Store     2  F3       E    10-15 20-25 30-35
        Store     2  N,66     L    F1 F9
        Modify    2  *        LV   E0-EF FC
        Store     3  66       LVE  14-17 19 1B 1D 39 3B
        Store     5  F3,66    E    11 7E
        """;

    private const string Classes = """
        Vector          1  *        LVE  10-17 28 29 2B 50 54-57 60-7F C4-C6 D0-FF
        Vector          2  *        LVE  00-DF
        Vector          3  *        LVE  00-DF
        Multiply        0  *        L    69 6B F6-F7/4-5
        Multiply        1  *        L    A4 A5 AC AD AF BC BD
        Multiply        2  F2       LV   F0 F1 F5 F6
        FloatingPoint   0  *        L    D8-DF
        FloatingPoint   1  *        LVE  2A 2C-2F 52 53 58-5F 7C 7D C2 E6
        FloatingPoint   2  66       VE   96-9F A6-AF B6-BF
        FloatingPoint   2  *        LVE  C8-CD DB-DF
        FloatingPoint   3  66       LVE  08-0B 40-44 60-63
        FloatingPoint   5  *        E    00-FF
        FloatingPoint   6  *        E    00-FF
        Conditional     0  *        L    70-7F E0-E3
        Conditional     1  *        L    80-8F
        Transfer        0  *        L    C2 C3 E8 E9 EB FF/2 FF/4
        Divide          0  *        L    F6-F7/6-7
        FloatingDivide  0  *        L    D8/6-7 DC/6-7 DE/6-7
        FloatingDivide  1  *        LVE  51 5E
        Slow            0  *        L    9D CF
        Slow            0  F3       L    90
        Slow            1  *        L    01 31 A2 AE/0-1 AE/4-6 C7/3-7
        SystemCall      1  *        L    05
        """;

    private const string Destinations = """
        Operand   0  *  L    00 01 08 09 10 11 18 19 20 21 28 29 30 31 80-83 88 89 C0 C1 C6-C7/0 D0-D3 F6-F7/2-3 FE-FF/0-1
        Middle    0  *  L    02 03 0A 0B 12 13 1A 1B 22 23 2A 2B 32 33 63 69 6B 8A 8B 8D
        Rax       0  *  L    04 05 0C 0D 14 15 1C 1D 24 25 2C 2D 34 35 98
        InOpcode  0  *  L    58-5F 90 B0-BF
        None      0  *  L    38-3D 50-57 68 6A 70-7F 80-83/7 84 85 A8 A9 F6-F7/0 FF/6
        None      1  *  LVE  10-18 1F 28-2B 2E 2F 51-77 7F C2 C6 D0-D6 D8-FE
        None      1  *  L    80-8F A3 BA/4
        Middle    1  *  L    40-4F AF B6-B8 BC-BF
        Middle    1  *  LVE  2C 2D 50 D7
        Operand   1  *  L    90-9F
        None      2  *  LVE  00-7F 96-BF
        None      3  *  LVE  00-0F 18-5F
        """;

    private static readonly string[] PrefixNames = ["N", "66", "F3", "F2"];

    /// <summary>By encoding, map, prefix, opcode and extension. It is built at first use and never freed.</summary>
    public static OpcodeFact* Table { get; } = Build();

    private static OpcodeFact* Build()
    {
        const int Encodings = (int)Encoding64.Evex + 1;
        var table = (OpcodeFact*)NativeMemory.AllocZeroed(Encodings * Maps * Prefixes * Opcodes * Extensions, (nuint)sizeof(OpcodeFact));
        Apply(Sizes, typeof(OperandSize), (byte*)&table->Size);
        Apply(Uses, typeof(MemoryUse), (byte*)&table->Use);
        Apply(Classes, typeof(InstructionClass), (byte*)&table->Class);
        Apply(Destinations, typeof(Destination), (byte*)&table->Destination);
        return table;
    }

    private static void Apply(string rules, Type values, byte* firstField)
    {
        foreach (string rule in rules.Split('\n'))
        {
            string[] words = rule.Split(' ', StringSplitOptions.RemoveEmptyEntries | StringSplitOptions.TrimEntries);
            byte value = (byte)Enum.Parse(values, words[0]);
            foreach (char letter in words[3])
            {
                foreach (string prefix in words[2] == "*" ? PrefixNames : words[2].Split(','))
                {
                    int row = ("LVE".IndexOf(letter) * Maps + words[1][0] - '0') * Prefixes + Array.IndexOf(PrefixNames, prefix);
                    for (int i = 4; i < words.Length; i++)
                        Set(firstField + row * Opcodes * Extensions * sizeof(OpcodeFact), words[i], value);
                }
            }
        }
    }

    private static void Set(byte* row, string opcodes, byte value)
    {
        static (int First, int Last) Range(string text) => (Hexadecimal(text.Split('-')[0]), Hexadecimal(text.Split('-')[^1]));
        static int Hexadecimal(string text) => int.Parse(text, NumberStyles.HexNumber, CultureInfo.InvariantCulture);

        string[] parts = opcodes.Split('/');
        var (codes, extensions) = (Range(parts[0]), Range(parts.Length > 1 ? parts[1] : "0-7"));
        for (int opcode = codes.First; opcode <= codes.Last; opcode++)
        {
            for (int extension = extensions.First; extension <= extensions.Last; extension++)
                row[(opcode * Extensions + extension) * sizeof(OpcodeFact)] = value;
        }
    }
}
