namespace PmcNet.Counting;

/// <summary>A module's state, and the guard around every call into its code.</summary>
internal sealed class ModuleEntry(
    IMonitoringModule module, string name, VirtualCounter[] counters, bool needsLinux, Func<IEnumerable<int>> knownThreads)
{
    private const int MaxMessage = 300;

    private static long s_activations;

    private readonly object _lock = new();
    private readonly HashSet<int> _announced = [];
    private volatile Reason? _obstacle;
    private volatile bool _isEnabled;
    private bool _isDeactivated;
    private long _activation;

    public IMonitoringModule Module => module;

    public string Name => name;

    public VirtualCounter[] Counters => counters;

    public bool IsActive => _isEnabled && _obstacle is null;

    /// <summary>A number that is unique to each activation. Totals from different activations cannot be subtracted.</summary>
    public long Activation => Volatile.Read(ref _activation);

    /// <summary>Activates the module on first use, unless it was deactivated. Returns why it cannot be read, or null.</summary>
    public Reason? EnsureActive()
    {
        if (_isEnabled || _obstacle is not null)
            return _obstacle;
        lock (_lock)
            return _isEnabled || _obstacle is not null ? _obstacle : Activate();
    }

    public Reason? Activate()
    {
        lock (_lock)
        {
            if (IsActive)
                return null;

            _isDeactivated = false;
            Disable();
            try
            {
                if ((_obstacle = Probe()) is not null)
                    return _obstacle;
                module.Enable();
            }
            catch (Exception e)
            {
                return _obstacle = Describe(e);
            }

            Volatile.Write(ref _activation, Interlocked.Increment(ref s_activations));
            _isEnabled = true;
            foreach (int thread in knownThreads())
                Announce(thread, started: true);
            return _obstacle;
        }
    }

    public void Deactivate()
    {
        lock (_lock)
        {
            _obstacle =
                Reason.Of(UnavailableCause.NotSupported, $"The module '{name}' has been deactivated. Activate it through Pmc.Modules.");
            _isDeactivated = true;
            Disable();
        }
    }

    /// <summary>Changes a setting. An ArgumentException reaches the caller; any other marks the module as failed.</summary>
    public void Configure(string setting, string value)
    {
        lock (_lock)
        {
            bool wasEnabled = _isEnabled;
            Disable();
            try
            {
                module.Configure(setting, value);
                _obstacle = _isDeactivated ? _obstacle : null;
            }
            catch (Exception e) when (e is not ArgumentException)
            {
                (_obstacle, wasEnabled) = (Describe(e), false);
            }
            finally
            {
                if (wasEnabled)
                    Activate();
            }
        }
    }

    public ModuleInfo Describe()
    {
        lock (_lock)
        {
            try
            {
                Reason? known = _isDeactivated && _obstacle?.Cause != UnavailableCause.ModuleFailed ? null : _obstacle;
                string? problem = (known ?? (_isEnabled ? null : Probe()))?.Text;
                return new ModuleInfo
                {
                    Name = name,
                    Counters = Array.AsReadOnly(counters),
                    Description = module.Description,
                    Settings = new Dictionary<string, string>(module.Settings),
                    IsActive = IsActive,
                    Problem = problem,
                };
            }
            catch (Exception e)
            {
                return new ModuleInfo { Name = name, Counters = Array.AsReadOnly(counters), Problem = Fail(e).Text };
            }
        }
    }

    /// <summary>Tells the module of each thread once, though activation and the thread itself may both report it.</summary>
    public void Announce(int threadId, bool started)
    {
        lock (_announced)
        {
            if (!IsActive || !(started ? _announced.Add(threadId) : _announced.Remove(threadId)))
                return;
        }

        try
        {
            if (started)
                module.OnThreadStart(threadId);
            else
                module.OnThreadExit(threadId);
        }
        catch (Exception e)
        {
            Fail(e);
        }
    }

    /// <summary>Marks the module as failed until it is activated again, because a missed callback may corrupt its state.</summary>
    public Reason Fail(Exception error) => _obstacle = Describe(error);

    public Reason Describe(Exception error) => error is NotSupportedException
        ? Reason.Of(UnavailableCause.NotSupported, Shorten(error.Message))
        : Reason.Of(UnavailableCause.ModuleFailed, $"The module '{name}' failed with {error.GetType().Name}: {Shorten(error.Message)}");

    private static string Shorten(string message) => message.Length > MaxMessage ? message[..MaxMessage] + "..." : message;

    private Reason? Probe() =>
        needsLinux && !OperatingSystem.IsLinux() ? Reasons.NotLinux
        : module.Probe() is { } problem ? Reason.Of(UnavailableCause.NotSupported, problem)
        : null;

    private void Disable()
    {
        if (!_isEnabled)
            return;

        _isEnabled = false;
        lock (_announced)
            _announced.Clear();
        try
        {
            module.Disable();
        }
        catch (Exception e)
        {
            Fail(e);
        }
    }
}
