using PmcNet.Events;
using PmcNet.Instrumentation;
using PmcNet.Interop;
using PmcNet.Perf;

namespace PmcNet.Counting;

/// <summary>Chooses a reader for each event that is counted on the calling thread: perf_event first, then its substitutes.</summary>
internal static class ThreadBinding
{
    public static ThreadCounters Open(CountPlan plan, CountingThread thread)
    {
        // Disable idle groups first, because the kernel does not schedule a waiting group when another is disabled.
        bool isCrowded = plan.Set.Events.Any(requested => requested.UsesCorePmu) && thread.IsPmuInUse(except: null);

        // The cached layout can fail, for example after a seccomp filter is installed or descriptors run out.
        GroupLayout? layout = plan.ThreadLayout;
        var binder = new CounterBinder(plan);
        if (layout is null || !binder.AddGroups(layout, PerfTarget.CallingThread))
        {
            new OpenCounters(binder).Dispose();
            binder = new CounterBinder(plan);
            layout = PlanGroups(plan);
            plan.ThreadLayout = binder.AddGroups(layout, PerfTarget.CallingThread) && !layout.IsTransient && !isCrowded ? layout : null;
        }

        if (!plan.Options.IsVisit)
            binder.AddWallClock();
        binder.AddModules(CountScope.Thread, counter => counter.AddsUpOverThreads || !plan.Options.IsVisit);
        binder.AddUsage(wholeProcess: false);
        InstrumentedReader? instrumented = AddInstrumented(binder, plan, thread);
        return new ThreadCounters(binder, layout, thread, instrumented) { WasOpenedInACrowd = isCrowded };
    }

    private static GroupLayout PlanGroups(CountPlan plan)
    {
        GroupLayout layout = GroupPlanner.Plan(
            plan.Host, plan.Set.Events, PerfTarget.CallingThread, plan.NeedsPerfEvent,
            hasOtherSource: e => UsageReader.SlotOf(e) is not null && e.CanonicalName is not ("task-clock" or "cpu-clock"));

        // On arm64 the kernel allows user-space reads only of events that ask for them.
        if (plan.Options.ForbidUserReads || !Platform.IsArm64 || plan.Host.Kernel.ReadSetting("perf_user_access") != 1)
            return layout;
        static EventPart Asking(EventPart part) =>
            part with { Attr = part.Attr with { Config1 = part.Attr.Config1 | part.Encoded.UserReadConfig1 } };
        return layout with { Groups = [.. layout.Groups.Select(group => group.Select(Asking).ToList())] };
    }

    private static InstrumentedReader? AddInstrumented(CounterBinder binder, CountPlan plan, CountingThread thread)
    {
        InstrumentedReader? reader = null;
        foreach (var (index, requested, refusal) in binder.Unbound)
        {
            // A temporary lack of descriptors, or a group that is too large, does not justify slowing the thread down.
            bool wanted = plan.Backend != CountBackend.Hardware && plan.Host.Kernel.IsSupported
                && refusal?.Cause is not (UnavailableCause.GroupDoesNotFit or UnavailableCause.DescriptorLimit);
            if (requested.Kind == RequestedEventKind.Instrumented && plan.Backend == CountBackend.Hardware)
                binder.Refuse(index, Reasons.NeedsInstrumentation);
            if (refusal is not null && plan.Backend != CountBackend.Simulated)
                binder.Refuse(index, TranslatedEvents.WithOffer(refusal, requested));
            if (!wanted || plan.CounterOf(requested) is not { } counter)
                continue;

            if (thread.TryInstrument(out InstrumentedThread? instrumented) is { } reason)
                binder.Refuse(index, refusal is null ? reason : refusal.And(reason.Text));
            else
                binder.Bind(index, (reader ??= new InstrumentedReader(instrumented!, plan.Machine)).Using(counter), (int)counter);
        }

        return reader;
    }
}
