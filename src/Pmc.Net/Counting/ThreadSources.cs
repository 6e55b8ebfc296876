using PmcNet.Counting.Feeds;
using PmcNet.Events;
using PmcNet.Instrumentation;
using PmcNet.Interop;

namespace PmcNet.Counting;

/// <summary>Chooses a source for each event that is counted on the calling thread, and opens it.</summary>
internal static class ThreadSources
{
    public static ThreadSet Open(CountPlan plan, CountingThread thread)
    {
        // Idle groups make way first: the kernel does not bring a waiting group on when another is switched off.
        bool isCrowded = plan.Set.Events.Any(requested => requested.Parts.Any(part => part.IsCore)) && thread.IsPmuInUse(except: null);

        // A remembered layout goes out of date when a filter is installed or descriptors run out.
        GroupLayout? layout = plan.ThreadLayout;
        var builder = new CounterSetBuilder(plan);
        if (layout is null || !builder.AddGroups(layout, PerfTarget.CallingThread))
        {
            builder.Build().Dispose();
            builder = new CounterSetBuilder(plan);
            layout = PlanGroups(plan);
            plan.ThreadLayout = builder.AddGroups(layout, PerfTarget.CallingThread) && !layout.IsTransient && !isCrowded ? layout : null;
        }

        if (!plan.Options.IsVisit)
            builder.AddWallClock();
        builder.AddModules(CountScope.Thread, counter => counter.AddsUpOverThreads || !plan.Options.IsVisit);
        builder.AddUsage(wholeProcess: false);
        InstrumentedFeed? instrumented = AddInstrumented(builder, plan, thread);
        return new ThreadSet(builder.Build(), layout, thread, instrumented) { WasOpenedInACrowd = isCrowded };
    }

    private static GroupLayout PlanGroups(CountPlan plan)
    {
        GroupLayout layout = GroupPlanner.Plan(
            plan,
            PerfTarget.CallingThread,
            wanted: e =>
                e.Kind == RequestedEventKind.Perf && !(plan.Backend == CountBackend.Instrumented && InstrumentedFeed.SlotOf(e) is not null),
            hasOtherSource: e => UsageFeed.SlotOf(e) is not null && e.CanonicalName is not ("task-clock" or "cpu-clock"));

        // On arm64 the kernel allows user-space reads only of events that ask for them.
        if (plan.Options.ForbidUserReads || !Platform.IsArm64 || plan.Host.Kernel.ReadSetting("perf_user_access") != 1)
            return layout;
        static EventPart Asking(EventPart part) =>
            part with { Attr = part.Attr with { Config1 = part.Attr.Config1 | part.Encoded.UserReadConfig1 } };
        return layout with { Groups = [.. layout.Groups.Select(group => group.Select(Asking).ToList())] };
    }

    private static InstrumentedFeed? AddInstrumented(CounterSetBuilder builder, CountPlan plan, CountingThread thread)
    {
        InstrumentedFeed? feed = null;
        foreach (var (index, requested, refusal) in builder.Unbound)
        {
            // A passing shortage, or a group that is too large, is no reason to slow the thread down.
            bool wanted = plan.Backend != CountBackend.Hardware && plan.Host.Kernel.IsSupported
                && refusal?.Cause is not (UnavailableCause.GroupDoesNotFit or UnavailableCause.DescriptorLimit);
            if (!wanted || InstrumentedFeed.SlotOf(requested) is not { } slot)
                continue;

            if (thread.TryInstrument(out InstrumentedThread? instrumented) is { } reason)
                builder.Refuse(index, refusal is null ? reason : Reason.Of(refusal.Cause, $"{refusal.Text} {reason.Text}", refusal.Errno));
            else
                builder.Bind(index, (feed ??= new InstrumentedFeed(instrumented!)).Using(slot), slot);
        }

        return feed;
    }
}
