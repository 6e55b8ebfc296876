using System.Text.RegularExpressions;
using Mono.Cecil;

namespace PmcNet.Tests;

/// <summary>Holds the compiled core to the order of folders in docs/architecture.md.</summary>
public partial class LayerTests
{
    // Lowest first. Folders in one row may not use each other, and a star takes in the folders below it that have no row.
    private static readonly string[][] Layers =
    [
        ["Interop"], ["Interop/MachineCode"], ["Values"], ["Text"], ["Machine"],
        ["Events/Syntax"], ["Events/Model"], ["Events/Names", "Events/Tables"], ["Events/PmcTrack"], ["Events/Discovery"],
        ["Events/Resolving"], ["Events/Metrics"], ["Events"],
        ["Perf"], ["Perf/Rings"], ["Instrumentation/*"],
        ["Counting/Commands", "Counting/VirtualCounters"], ["Counting/Plans"], ["Counting/Readers", "Counting/Readings"],
        ["Counting/Threads"], ["Counting/Targets"], ["Counting/Flows"], ["Counting"],
        ["Modules", "Services", "Sampling/Rows"], ["Sampling/Samplers", "Sampling/Writers"], ["Sampling"],
        ["Api"], ["HandOffs"],
    ];

    private static readonly ILookup<string, string> FoldersOfType = (
        from file in Directory.EnumerateFiles(Repository.PathOf("src/Pmc.Net"), "*.cs", SearchOption.AllDirectories)
        let folder = Path.GetRelativePath(Repository.PathOf("src/Pmc.Net"), Path.GetDirectoryName(file)).Replace('\\', '/')
        where folder.Split('/')[0] is not ("obj" or "bin")
        let text = File.ReadAllText(file)
        from Match declared in Declaration().Matches(text)
        select (Type: $"{Namespace().Match(text).Groups[1]}.{declared.Groups[1]}", folder))
        .Distinct().ToLookup(pair => pair.Type, pair => pair.folder);

    [Fact]
    public void Each_type_lies_in_one_folder() =>
        Assert.Empty(FoldersOfType.Where(folders => folders.Count() > 1).Select(type => type.Key));

    [Fact]
    public void No_name_stands_for_two_types() =>
        Assert.DoesNotContain(FoldersOfType.CountBy(type => type.Key.Split('.')[^1]), name => name.Value > 1);

    /// <summary>A cycle between folders would need a use against the order, so this rules those out too.</summary>
    [Fact]
    public void Each_folder_uses_only_lower_ones()
    {
        using ModuleDefinition core = ModuleDefinition.ReadModule(typeof(Pmc).Assembly.Location);
        var uses = (from type in core.GetTypes()
                    where NameOf(type).StartsWith("PmcNet.", StringComparison.Ordinal)
                    from used in UsedBy(type).SelectMany(Parts)
                    where used.Scope == core && NameOf(used).StartsWith("PmcNet.", StringComparison.Ordinal)
                    select (User: NameOf(type), Used: NameOf(used))).Distinct().ToList();
        Assert.Contains(("PmcNet.Pmc", "PmcNet.CountRegion"), uses);

        string[] against = [.. from use in uses
                               let user = LayerOf(use.User)
                               let used = LayerOf(use.Used)
                               where user != used && (used.Rank >= user.Rank || AreSideBySide(user.Folder, used.Folder))
                               select $"{use.User} in {user.Folder} uses {use.Used} in {used.Folder}"];
        Assert.True(against.Length == 0, string.Join('\n', against));
    }

    [Fact]
    public void Only_refusals_put_an_errno_into_words()
    {
        using ModuleDefinition core = ModuleDefinition.ReadModule(typeof(Pmc).Assembly.Location);
        Assert.Equal(
            ["PmcNet.Refusals"],
            core.GetTypes().Where(type => Operands(type).Any(used => used is MethodReference { Name: "GetPInvokeErrorMessage" }))
                .Select(NameOf));
    }

    private static bool AreSideBySide(string user, string used) =>
        user.StartsWith("Sampling", StringComparison.Ordinal) && used is "Modules" or "Services";

    private static (string Folder, int Rank) LayerOf(string type)
    {
        string folder = Assert.Single(FoldersOfType[type]), whole = folder.Split('/')[0] + "/*";
        string listed = Layers.Any(row => row.Contains(folder)) ? folder : whole;
        int rank = Array.FindIndex(Layers, row => row.Contains(listed));
        Assert.True(rank >= 0, $"The folder {folder} has no place in the order.");
        return (listed, rank);
    }

    private static string NameOf(TypeReference type) =>
        type.DeclaringType is { } outer ? NameOf(outer) : $"{type.Namespace}.{type.Name.Split('`')[0]}";

    private static IEnumerable<object> Operands(TypeDefinition type) =>
        type.Methods.Where(method => method.HasBody).SelectMany(method => method.Body.Instructions).Select(step => step.Operand);

    private static IEnumerable<TypeReference> UsedBy(TypeDefinition type) =>
    [
        type.BaseType, .. type.Interfaces.Select(face => face.InterfaceType), .. type.Fields.Select(field => field.FieldType),
        .. type.Methods.SelectMany(SignatureOf),
        .. type.Methods.Where(method => method.HasBody).SelectMany(method => method.Body.Variables).Select(local => local.VariableType),
        .. Operands(type).SelectMany(operand => operand switch
        {
            TypeReference named => [named],
            GenericInstanceMethod generic => [generic.DeclaringType, .. generic.GenericArguments],
            MemberReference member => new[] { member.DeclaringType },
            _ => [],
        }),
    ];

    private static IEnumerable<TypeReference> SignatureOf(IMethodSignature method) =>
        [method.ReturnType, .. method.Parameters.Select(parameter => parameter.ParameterType)];

    /// <summary>The named types in an array, a pointer, a generic instance and so on.</summary>
    private static IEnumerable<TypeReference> Parts(TypeReference type) => type switch
    {
        null or GenericParameter => [],
        FunctionPointerType function => SignatureOf(function).SelectMany(Parts),
        GenericInstanceType generic => generic.GenericArguments.Append(generic.ElementType).SelectMany(Parts),
        TypeSpecification composed => Parts(composed.ElementType),
        _ => [type],
    };

    [GeneratedRegex(@"^namespace ([\w.]+);", RegexOptions.Multiline)]
    private static partial Regex Namespace();

    [GeneratedRegex(
        @"^(?:public|internal) [a-z ]*?(?:record struct|record|class|struct|enum|interface|delegate \w+) (\w+)", RegexOptions.Multiline)]
    private static partial Regex Declaration();
}
