using System.Text;

namespace PmcNet;

internal static class TextLayout
{
    private const int Width = 100;

    /// <summary>Appends the words in indented lines that fit a terminal, with no line break after the last.</summary>
    public static StringBuilder AppendWrapped(this StringBuilder text, string words, string indent)
    {
        int column = 0;
        foreach (string word in words.Split(' ', StringSplitOptions.RemoveEmptyEntries))
        {
            if (column > 0 && column + 1 + word.Length > Width)
            {
                text.Append('\n');
                column = 0;
            }

            string gap = column == 0 ? indent : " ";
            text.Append(gap).Append(word);
            column += gap.Length + word.Length;
        }

        return text;
    }
}
