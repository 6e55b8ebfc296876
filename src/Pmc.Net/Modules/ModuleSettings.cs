using System.Globalization;

namespace PmcNet.Modules;

/// <summary>What the built-in modules share in reading their settings.</summary>
internal static class ModuleSettings
{
    public static ArgumentException Unknown(IMonitoringModule module, string setting) =>
        new($"'{module.Name}' has no setting '{setting}'. It has: {string.Join(", ", module.Settings.Keys)}.", nameof(setting));

    public static int Milliseconds(string value) =>
        int.TryParse(value, NumberStyles.None, CultureInfo.InvariantCulture, out int number) && number is >= 1 and <= 60_000
            ? number
            : throw new ArgumentException($"'{value}' is not a number of milliseconds from 1 to 60000.", nameof(value));
}
