using System.Diagnostics.CodeAnalysis;
using System.Reflection;
using System.Reflection.Emit;
using PmcNet.Instrumentation;
using PmcNet.Interop;

namespace PmcNet.Tests.Instrumentation;

/// <summary>Holds the translator to the rule in <see cref="Anywhere"/>, by walking its IL.</summary>
public class TranslatorRuleTests
{
    private const BindingFlags Own =
        BindingFlags.DeclaredOnly | BindingFlags.Public | BindingFlags.NonPublic | BindingFlags.Static | BindingFlags.Instance;

    private static readonly Dictionary<short, OpCode> OpCodesByValue =
        typeof(OpCodes).GetFields().Select(field => (OpCode)field.GetValue(null)).ToDictionary(code => code.Value);

    private static readonly string[] ForbiddenStems =
    [
        "new", "box", "unbox", "throw", "rethrow", "callvirt", "castclass", "isinst", "ldstr", "ldtoken", "ldsfld", "stsfld", "ldelem",
        "stelem", "ldlen",
        "initobj", "cpobj", "ldobj", "stobj", "initblk", "cpblk", "localloc", "leave", "ckfinite", "ldind.ref", "stind.ref",
    ];

    // The types that are compiled before their first use.
    private static readonly Type[] Types =
    [
        .. from method in typeof(Precompiler).GetMethods(Own)
           where method.Name.StartsWith("Compile", StringComparison.Ordinal)
           from step in Walk(method)
           where step.Code == OpCodes.Ldtoken
           select method.Module.ResolveType(step.Operand),
    ];

    [Fact]
    public void The_translator_uses_nothing_but_pointers_primitives_and_itself()
    {
        MethodInfo[] methods = [.. Types.SelectMany(type => type.GetMethods(Own))];
        Assert.InRange(methods.Length, 50, 500);
        Assert.Empty(
            methods.SelectMany(method => Breaches(method).Select(breach => $"{method.DeclaringType.Name}.{method.Name}: {breach}")));
        Assert.DoesNotContain(Types, type => type.GetConstructors(Own).Length > 0);
    }

    [Fact]
    public void Every_method_that_emitted_code_calls_is_part_of_the_translator()
    {
        MethodBase[] pointedAt =
        [
            .. from type in typeof(Installation).Assembly.GetTypes()
               where type.Namespace == typeof(Installation).Namespace
               from method in type.GetMethods(Own)
               from pair in Walk(method).Zip(Walk(method).Skip(1))
               where pair.First.Code == OpCodes.Ldftn && pair.Second.Code != OpCodes.Newobj // not for a delegate
               let target = method.Module.ResolveMethod(pair.First.Operand)
               where target.IsStatic && !target.Name.StartsWith('<')
               select target,
        ];
        Assert.Contains(pointedAt, target => target.Name == nameof(Dispatcher.Run));
        Assert.All(pointedAt, target => Assert.Contains(target.DeclaringType, Types));
    }

    [Fact]
    public void The_walk_finds_a_breach() =>
        Assert.Superset(
            new HashSet<string> { "ldsfld", "calls ToString", "not compiled once", "open to coverage tools" },
            Breaches(typeof(TranslatorRuleTests).GetMethod(nameof(Offender), Own)).ToHashSet());

    private static string Offender(Guid id) => ForbiddenStems[0] + Convert.ToString(id.Variant, 16);

    private static IEnumerable<string> Breaches(MethodInfo method)
    {
        if (!method.MethodImplementationFlags.HasFlag(MethodImplAttributes.AggressiveOptimization))
            yield return "not compiled once";
        if (!method.DeclaringType.IsDefined(typeof(ExcludeFromCodeCoverageAttribute)))
            yield return "open to coverage tools";
        foreach (Type type in method.GetMethodBody().LocalVariables.Select(local => local.LocalType)
            .Concat(method.GetParameters().Select(p => p.ParameterType)))
        {
            if (!(type.IsPrimitive || type.IsEnum || type.IsPointer || type.IsFunctionPointer || type.IsByRef))
                yield return $"holds a {type.Name}";
        }

        foreach (var (code, operand) in Walk(method))
        {
            if (ForbiddenStems.Any(stem => code.Name.StartsWith(stem, StringComparison.Ordinal)))
            {
                yield return code.Name;
            }
            else if (code.OperandType == OperandType.InlineMethod && method.Module.ResolveMethod(operand) is var callee
                && !Types.Contains(callee.DeclaringType))
            {
                yield return $"calls {callee.Name}";
            }
            else if (code == OpCodes.Calli && method.Module.ResolveSignature(operand)[0] != 0)
            {
                yield return "makes a transition to native code";
            }
        }
    }

    private static IEnumerable<(OpCode Code, int Operand)> Walk(MethodInfo method)
    {
        byte[] il = method.GetMethodBody().GetILAsByteArray();
        for (int at = 0; at < il.Length;)
        {
            OpCode code = OpCodesByValue[il[at] == 0xFE ? (short)(0xFE00 | il[at + 1]) : il[at]];
            at += code.Size;
            int operand = at + 4 <= il.Length ? BitConverter.ToInt32(il, at) : 0;
            at += code.OperandType switch
            {
                OperandType.InlineNone => 0,
                OperandType.ShortInlineBrTarget or OperandType.ShortInlineI or OperandType.ShortInlineVar => 1,
                OperandType.InlineVar => 2,
                OperandType.InlineI8 or OperandType.InlineR => 8,
                OperandType.InlineSwitch => 4 + 4 * operand,
                _ => 4,
            };
            yield return (code, operand);
        }
    }
}
