using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>Owns a <see cref="CallTree"/>. A thread that is asleep may still hold the tree, which is then unmapped later.</summary>
internal sealed unsafe class CallTreeHandle(CallTree* tree) : IDisposable
{
    private nint _tree = (nint)tree;

    ~CallTreeHandle()
    {
        if (!TryUnmap())
            GC.ReRegisterForFinalize(this);
    }

    public CallTree* Tree => (CallTree*)_tree;

    /// <summary>Null if the memory is refused.</summary>
    public static CallTreeHandle? TryCreate(Counter profiled = Counter.Instructions)
    {
        CallTree* created = CallTree.Create(Installation.Process, profiled);
        return created == null ? null : new CallTreeHandle(created);
    }

    public void Dispose()
    {
        if (TryUnmap())
            GC.SuppressFinalize(this);
    }

    private bool TryUnmap()
    {
        if (_tree != 0 && Tree->IsInUse)
            return false;
        if (Interlocked.Exchange(ref _tree, 0) is not 0 and var mapping)
            _ = Libc.munmap(mapping, CallTree.Bytes);
        return true;
    }
}
