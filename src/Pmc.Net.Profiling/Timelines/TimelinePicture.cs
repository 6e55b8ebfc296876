using System.Net;
using PmcNet.Profiling.Formats;
using static System.FormattableString;

namespace PmcNet.Profiling.Timelines;

/// <summary>Draws a timeline as SVG. Its size follows the pixels, and not the number of intervals.</summary>
internal sealed class TimelinePicture(TimelineData data, TextWriter writer)
{
    private const int Left = 190, Width = 1000, Top = 64, RowHeight = 16, CounterHeight = 32, LetterWidth = 6, NoteLetters = 180;

    public static void Write(TimelineData data, TextWriter writer) => new TimelinePicture(data, writer).Draw();

    private static int HeightOf(TimelineRow row) => row.Counter is null ? RowHeight : CounterHeight;

    /// <summary>XML has no way to write a control character, half of a pair, or the last two code points of the plane.</summary>
    private static string Escape(string text) => WebUtility.HtmlEncode(
        string.Concat(TextReport.Printable(text).EnumerateRunes().Select(rune => rune.Value is 0xFFFE or 0xFFFF ? "?" : rune.ToString())));

    private static string Shorten(string text, int letters) => text.Length <= letters ? text : text[..Math.Max(letters - 1, 0)] + "…";

    private double X(long time) => Math.Clamp((double)(time - data.Start) * Width / (data.End - data.Start), 0, Width);

    private void Text(double x, double y, string text, string style = "") =>
        writer.Write(Invariant($"<text x=\"{x:0.#}\" y=\"{y:0.#}\"{style}>{Escape(text)}</text>\n"));

    private void Box(double x, double y, double width, double height, string colour, string? title = null) => writer.Write(
        Invariant($"<rect x=\"{x:0.##}\" y=\"{y:0.##}\" width=\"{width:0.##}\" height=\"{height:0.##}\" fill=\"{colour}\"")
        + (title is null ? "/>\n" : $"><title>{Escape(title)}</title></rect>\n"));

    private void Draw()
    {
        List<TimelineRow> rows = TimelineRows.Of(data);
        string[] notes = [.. data.Notes.SelectMany(note => note.Chunk(NoteLetters)).Select(line => new string(line))];
        int bottom = Top + rows.Sum(HeightOf), height = bottom + (notes.Length + 1) * RowHeight, y = Top;
        writer.Write(Invariant($"<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{Left + Width + 40}\" height=\"{height}\" ")
            + "font-family=\"sans-serif\" font-size=\"11\">\n");
        Box(0, 0, Left + Width + 40, height, "#fff");
        Text(8, 18, data.Title, " font-size=\"14\" font-weight=\"bold\"");
        DrawLegend();
        for (int tick = 0; tick <= 10; tick++)
        {
            Box(Left + tick * Width / 10, Top - 4, 0.5, bottom - Top + 4, "#ccc");
            Text(Left + tick * Width / 10, Top - 8, Invariant($"{(data.End - data.Start) / 1e7 * tick:#,0.##} ms"),
                " text-anchor=\"middle\"");
        }

        foreach (TimelineRow row in rows)
        {
            Text(8, y + HeightOf(row) - 4, Shorten(row.Label, Left / LetterWidth - 2));
            if (row.Lane is not null)
                DrawLane(row.Lane, y);
            else if (row.Spans is not null)
                DrawSpans(row.Spans, y);
            else
                DrawCounter(row.Counter!, y);
            y += HeightOf(row);
        }

        Array.ForEach(notes, note => Text(8, y += RowHeight, note));
        writer.Write("</svg>\n");
    }

    private void DrawLegend()
    {
        int x = Left;
        foreach (var (name, colour) in TimelineRows.StateNames.Zip(TimelineRows.StateColours).Skip(1)
            .Concat(TimelineRows.SpanNames.Zip(TimelineRows.SpanColours)))
        {
            Box(x, 27, 10, 10, colour);
            Text(x + 14, 36, name);
            x += name.Length * LetterWidth + 30;
        }
    }

    /// <summary>Each column of pixels shows the share of each state, so that a short run is not hidden by a long wait.</summary>
    private void DrawLane(Lane lane, int y)
    {
        double[,] shares = new double[TimelineRows.StateNames.Length, Width + 1];
        foreach (var (start, end, state) in lane.Intervals(data.End))
        {
            for (int column = (int)X(start); column < X(end); column++)
                shares[(int)state, column] += Math.Min(X(end), column + 1) - Math.Max(X(start), column);
        }

        // The states are painted over each other, the last first, each as high as itself and those before it.
        for (int state = TimelineRows.StateNames.Length - 1; state > 0; state--)
        {
            double HeightAt(int column) => shares[state, column] == 0 ? 0
                : Math.Ceiling(Math.Min(Enumerable.Range(1, state).Sum(lower => shares[lower, column]), 1) * (RowHeight - 2) - 1e-6);
            for (int from = 0, to = 1; from < Width; from = to++)
            {
                double height = HeightAt(from);
                while (to < Width && HeightAt(to) == height)
                    to++;
                if (height > 0)
                    Box(Left + from, y + RowHeight - 1 - height, to - from, height, TimelineRows.StateColours[state]);
            }
        }
    }

    private void DrawSpans(List<TimelineSpan> spans, int y)
    {
        double painted = -1;
        foreach (TimelineSpan span in spans.Where(span => X(span.End) > painted))
        {
            (double x, double width) = (X(span.Start), Math.Max(X(span.End) - X(span.Start), 1));
            Box(Left + x, y + 1, width, RowHeight - 2, TimelineRows.SpanColours[(int)span.Kind],
                Invariant($"{span.Name}: {(span.End - span.Start) / 1e6:N3} ms"));
            if ((int)(width / LetterWidth) - 1 is > 2 and int letters)
                Text(Left + x + 2, y + RowHeight - 4, Shorten(span.Name, letters), span.IsGap ? " fill=\"#fff\"" : "");
            painted = x + width;
        }
    }

    private void DrawCounter(CounterSeries series, int y)
    {
        var columns = series.Points.Where(point => point.Rate > 0).GroupBy(point => (int)X(point.Start))
            .Select(same => (From: same.Key, To: X(same.Max(point => point.End)), Rate: same.Max(point => point.Rate))).ToList();
        double most = columns.Select(column => column.Rate).DefaultIfEmpty().Max();
        foreach (var (from, to, height) in columns.Select(column => (column.From, column.To, column.Rate / most * (CounterHeight - 4))))
            Box(Left + from, y + CounterHeight - 1 - height, Math.Max(to - from, 1), height, "#7fb8c4");
        Text(Left + 2, y + 12, series.Points.Exists(point => double.IsFinite(point.Rate)) ? Invariant($"up to {most:#,0.##}") : "no value");
    }
}
