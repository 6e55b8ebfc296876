using System.Runtime.CompilerServices;
using PmcNet.Perf;

namespace PmcNet.Counting;

/// <summary>
/// Follows async flows from thread to thread. The runtime calls <see cref="OnChange"/> when a thread switches to an execution context with
/// different flows, so code outside any flow pays nothing.
/// </summary>
internal static class FlowContext
{
    private static readonly AsyncLocal<Link?> Flows = new(OnChange);

    [ThreadStatic]
    private static ThreadVisits? t_visits;

    /// <summary>Makes the calling code, and all that it starts or awaits, part of a flow.</summary>
    public static void Join(Flow flow) => Flows.Value = new Link(flow, Live(Flows.Value));

    public static void DropEnded() => Flows.Value = Live(Flows.Value);

    /// <summary>Ends the calling thread's visit to a flow, if it has one.</summary>
    [MethodImpl(CalibratedPath.Inlined)]
    public static void Interrupt(Flow flow) => t_visits?.Leave(keep: null, only: flow);

    /// <summary>Begins a visit if the calling code is part of the flow and its thread is not visiting it yet.</summary>
    [MethodImpl(CalibratedPath.Inlined)]
    public static void Continue(Flow flow, CountingThread thread)
    {
        if (Contains(Flows.Value, flow))
            (t_visits ??= new ThreadVisits(thread)).Enter(flow);
    }

    private static Link? Live(Link? link)
    {
        // The common case: regions stop innermost first, so the ended flows are all at the head of the list.
        while (link is { Flow.HasEnded: true })
            link = link.Outer;

        Link? scan = link;
        while (scan is { Flow.HasEnded: false })
            scan = scan.Outer;
        if (scan is null)
            return link;

        Stack<Flow> live = [];
        for (; link is not null; link = link.Outer)
            live.Push(link.Flow);
        return live.Where(flow => !flow.HasEnded).Aggregate(default(Link), (outer, flow) => new Link(flow, outer));
    }

    [MethodImpl(CalibratedPath.Inlined)]
    private static bool Contains(Link? link, Flow flow)
    {
        while (link is not null && link.Flow != flow)
            link = link.Outer;
        return link is not null;
    }

    [MethodImpl(CalibratedPath.Fixed)]
    private static void OnChange(AsyncLocalValueChangedArgs<Link?> change)
    {
        if (!change.ThreadContextChanged)
            return;

        ThreadVisits? visits = t_visits;
        CountingThread? thread = visits is null ? CountingThread.Existing : visits.Thread;
        thread?.LeaveTranslation();
        visits?.Leave(keep: change.CurrentValue, only: null);
        for (Link? link = change.CurrentValue; link is not null; link = link.Outer)
        {
            if (!link.Flow.HasEnded)
                (visits ??= t_visits = new ThreadVisits(thread ??= CountingThread.Current)).Enter(link.Flow);
        }

        thread?.ResumeTranslation();
    }

    /// <summary>The flows that a context is part of, the innermost first.</summary>
    private sealed class Link(Flow flow, Link? outer)
    {
        public Flow Flow => flow;

        public Link? Outer => outer;
    }

    /// <summary>One thread's visits.</summary>
    private sealed class ThreadVisits(CountingThread thread)
    {
        private Visit? _current, _spare;

        public CountingThread Thread => thread;

        [MethodImpl(CalibratedPath.Fixed)]
        public void Enter(Flow flow)
        {
            for (Visit? known = _current; known is not null; known = known.Next)
            {
                if (known.Flow == flow)
                    return;
            }

            Visit visit = _spare ??= new Visit();
            if (!flow.Admit(visit, thread))
                return;

            _spare = visit.Next;
            visit.Next = _current;
            _current = visit;
            visit.Meter?.Open(thread, Edge.Start);
            visit.IsOpen = true;
        }

        /// <summary>Ends the visit to <paramref name="only"/> or, if that is null, to each flow not in <paramref name="keep"/>.</summary>
        [MethodImpl(CalibratedPath.Fixed)]
        public void Leave(Link? keep, Flow? only)
        {
            for (Visit? visit = _current, previous = null, next; visit is not null; visit = next)
            {
                next = visit.Next;
                Flow flow = visit.Flow!;
                if (!flow.HasEnded && (only is null ? Contains(keep, flow) : flow != only))
                {
                    previous = visit;
                    continue;
                }

                // After the flow has ended, the meter's counters may have been evicted from the thread's cache and closed.
                if (!flow.HasEnded)
                    visit.Meter?.Close(thread, Edge.Stop);
                flow.Release(visit);
                if (previous is null)
                    _current = next;
                else
                    previous.Next = next;
                visit.Next = _spare;
                _spare = visit;
            }
        }
    }
}
