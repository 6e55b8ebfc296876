namespace PmcNet.Profiling.Tests;

public class FlameGraphTests
{
    [Fact]
    public void The_flame_graph_zooms_searches_and_shows_tooltips()
    {
        const string Driver = """
            <script>
            const boxes = () => [...document.querySelectorAll("#graph div")], seen = [];
            const odd = () => boxes().find(box => box.textContent.includes("<img"));
            seen.push(boxes().length, odd().style.width, document.images.length);
            odd().dispatchEvent(new MouseEvent("mousemove", { bubbles: true }));
            seen.push(tip.textContent.split("\n").pop());
            odd().click();
            seen.push(boxes().length, odd().style.width);
            reset.click();
            byId("search").value = "<sort>";
            byId("search").dispatchEvent(new Event("input"));
            seen.push(matched.textContent, document.querySelectorAll(".match").length);
            document.title = seen.join("|");
            </script>
            """;
        Assert.Equal(
            "6|30%|0|total 30.00 ms (30.00%), self 25.00 ms (25.00%)|4|100%|Matched: 60.00%|2",
            Browser.TitleOf(Sample(1).WriteFlameGraph, Driver));
    }

    [Fact]
    public void A_differential_one_is_red_where_it_grew_and_blue_where_it_shrank()
    {
        const string Driver = """
            <script>
            const box = name => [...document.querySelectorAll("#graph div")].find(each => each.textContent.includes(name));
            const hue = name => (([red, , blue]) => red > blue ? "red" : "blue")(box(name).style.backgroundColor.match(/\d+/g).map(Number));
            box("lambda").dispatchEvent(new MouseEvent("mousemove", { bubbles: true }));
            document.title = [hue("lambda"), hue("malloc"), ...tip.textContent.split("\n").slice(1)].join("|");
            </script>
            """;
        Profile before = Sample(2), after = new(before.Data with { Stacks = [new(-1, 0, 10), new(0, 1, 160, 8), new(1, 2, 20, 1)] });
        Assert.Equal(
            "red|blue|/src/App/Program.cs:7|calls 3 before, 8 after|total 90 before, 180 after (+90)",
            Browser.TitleOf(after.Diff(before).WriteFlameGraph, Driver));
    }

    private static Profile Sample(int version) =>
        Profile.Load(Repository.PathOf($"tests/Pmc.Net.Profiling.Tests/Formats/version-{version}.pmcprofile"));
}
