using System.Globalization;
using System.Text;

namespace PmcNet.Tool.Shell;

/// <summary>Makes numbers and other people's text fit for output.</summary>
internal static class Text
{
    public static string Fixed(double number, int decimals, bool groupsThousands = false) =>
        number.ToString((groupsThousands ? "N" : "F") + (char)('0' + decimals), CultureInfo.InvariantCulture);

    /// <summary>A thread can be named anything, and its name must neither begin a line nor steer the terminal.</summary>
    public static string Printable(string text)
    {
        char[] letters = text.ToCharArray();
        for (int i = 0; i < letters.Length; i++)
            letters[i] = char.IsControl(letters[i]) ? '?' : letters[i];
        return new string(letters);
    }

    /// <summary>
    /// Puts an apostrophe before anything that a spreadsheet would run as a formula or read as an opening quote. Spreadsheets split
    /// at commas or semicolons by locale, so a cell may also begin after one of those.
    /// </summary>
    public static string NoFormula(string text)
    {
        var safe = new StringBuilder();
        bool beginsCell = true;
        foreach (char letter in text)
        {
            safe.Append(beginsCell && letter is '=' or '+' or '-' or '@' or '"' ? "'" : "").Append(letter);
            beginsCell = letter is ',' or ';' || (beginsCell && char.IsWhiteSpace(letter));
        }

        return safe.ToString();
    }

    public static string JsonString(string text)
    {
        var json = new StringBuilder("\"");
        foreach (char letter in text)
        {
            if (char.IsControl(letter))
                json.Append(CultureInfo.InvariantCulture, $"\\u{(int)letter:x4}");
            else
                json.Append(letter is '"' or '\\' ? "\\" : "").Append(letter);
        }

        return json.Append('"').ToString();
    }
}
