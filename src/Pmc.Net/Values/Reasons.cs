namespace PmcNet;

/// <summary>The reasons whose text is always the same.</summary>
internal static class Reasons
{
    public static readonly Reason NotLinux = Reason.Of(
        UnavailableCause.UnsupportedPlatform, "Counters need Linux on x64 or arm64. Measure there: WSL 2 or a Linux container will do.");

    public static readonly Reason WrongThread = Reason.Of(
        UnavailableCause.WrongThread,
        "The region began on one thread and was used from another, as happens after an await, so the first thread's counts "
        + "are not the region's. Use CountScope.AsyncFlow or CountScope.Process.");

    public static readonly Reason NeverScheduled = Reason.Of(
        UnavailableCause.NeverScheduled,
        "The event never got a counter during the region. Count fewer events at once, measure a longer region, "
        + "or free the counter that kernel.nmi_watchdog holds.");

    public static readonly Reason GroupDoesNotFit = Reason.Of(
        UnavailableCause.GroupDoesNotFit,
        "The events in these braces need more counters than are free, or cannot share a group. "
        + "Make the group smaller, or add :W to let it be split.");

    public static readonly Reason OtherLevelsThanSlots = Reason.Of(
        UnavailableCause.NotSupported,
        "A top-down event is counted at the privilege levels of the slots event in its group, and these differ. "
        + "Give both the same modifiers.");

    public static readonly Reason KernelOnlyEvent = Reason.Of(
        UnavailableCause.NotSupported, "The event happens only in the kernel, so in user mode it would always read 0. Leave out the :u.");

    public static readonly Reason NeedsCpuScope = Reason.Of(
        UnavailableCause.NotSupported,
        "This PMU counts for a whole package and cannot tell threads apart. Count CPUs or the whole system.");

    public static readonly Reason OfThisProcessOnly = Reason.Of(
        UnavailableCause.NotSupported, "This virtual counter describes the process that reads it, and cannot be read for another target.");

    public static readonly Reason KernelModeForbidden = Reason.Of(
        UnavailableCause.PermissionDenied, "Counting in kernel mode needs kernel.perf_event_paranoid of at most 1, or CAP_PERFMON.");

    public static readonly Reason ThreadEnded = Reason.Of(
        UnavailableCause.NoSuchTarget,
        "The thread that started the region ended inside the flow, and its counts went with it. Stop the region on that thread.");

    public static readonly Reason OfWholeMachine = Reason.Note(
        "The value is not only that of what was counted: it is the whole machine's, or that of what its module is set to watch.");

    public static readonly Reason OfWholeProcess = Reason.Note("The value is the whole process's, not only that of what was counted.");

    public static readonly Reason Multiplexed = Reason.Note(
        "The event shared a counter, so its value is extrapolated from part of the region. Count fewer events at once for an exact one.");

    public static readonly Reason OneCoreType = Reason.Note(
        "The event covers one core type and ran for only part of the region. The rest is not extrapolated.");

    public static readonly Reason GroupSpansPmus = Reason.Note("Counted apart from the rest of its braces, which are on another PMU.");

    public static readonly Reason UserModeOnly = Reason.Note(
        "Counted in user mode only: kernel mode needs kernel.perf_event_paranoid of at most 1, or CAP_PERFMON.");

    public static readonly Reason Uncalibrated = Reason.Note(
        "It includes a few hundred events from the library's own code, which could not be measured because the counter was shared.");

    public static readonly Reason Perturbed = Reason.Note(
        "The thread ran instrumented, and the value includes the cost of that. Measure it in a region with no instrumented event.");

    public static readonly Reason ProcessNotInstrumented = Reason.Of(
        UnavailableCause.NotSupported,
        "A region of the process counts this with no PMU if you set Backend = CountBackend.Instrumented, which slows every thread.");

    public static readonly Reason TargetNotInstrumented = Reason.Of(
        UnavailableCause.NotSupported,
        "The instrumented source counts only from within a .NET program. For a .NET command, use pmc stat --backend instrumented.");

    public static readonly Reason NotSimulated = Reason.Of(
        UnavailableCause.NotSupported,
        "The model follows only regions within a .NET program, and samples by instructions. For a .NET command, use pmc stat "
        + "--backend simulated.");

    public static readonly Reason NeedsInstrumentation = Reason.Of(
        UnavailableCause.NotSupported, "Only the instrumented source counts this event. Use the backend Auto or Instrumented.");
}
