using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using PmcNet.Interop;

namespace PmcNet.Instrumentation;

/// <summary>
/// Numbers addresses from 1, in the order in which they are first met. The model uses these numbers where a CPU would use the
/// addresses, which differ from one process to the next.
/// </summary>
[ExcludeFromCodeCoverage]
internal unsafe struct FirstTouch
{
    public const ulong HashFactor = 0x9E3779B97F4A7C15;

    /// <summary>A hash table of numbers, twice as long as the keys, which are listed by number.</summary>
    public int* Slots;

    public ulong* Keys;
    public int Count, Capacity;

    /// <param name="table">Its memory is zero.</param>
    /// <param name="free">Where its arrays go. It is moved past them.</param>
    /// <param name="capacity">A power of two. The caller keeps the count below it.</param>
    [MethodImpl(Anywhere.Unoptimized)]
    public static void LayOut(FirstTouch* table, byte** free, int capacity)
    {
        table->Capacity = capacity;
        table->Slots = (int*)CacheMemory.Take(free, 2 * capacity * sizeof(int));
        table->Keys = (ulong*)CacheMemory.Take(free, capacity * sizeof(ulong));
    }

    [MethodImpl(Anywhere.Compiled)]
    public static int NumberOf(FirstTouch* table, ulong key)
    {
        int mask = 2 * table->Capacity - 1, slot = (int)(key * HashFactor >> 40) & mask;
        for (int number; (number = table->Slots[slot]) != 0; slot = slot + 1 & mask)
        {
            if (table->Keys[number] == key)
                return number;
        }

        table->Keys[++table->Count] = key;
        return table->Slots[slot] = table->Count;
    }

    /// <summary>The number of a fetch or a branch, which spares the search if the event still has the right one.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static int NumberOf(FirstTouch* table, RecordedEvent* known) =>
        known->Number <= table->Count && table->Keys[known->Number] == (ulong)known->Offset
            ? known->Number
            : known->Number = (ushort)NumberOf(table, (ulong)known->Offset);

    /// <summary>It visits only the slots in use, so that the other pages take no memory.</summary>
    [MethodImpl(Anywhere.Compiled)]
    public static void Clear(FirstTouch* table)
    {
        for (int mask = 2 * table->Capacity - 1; table->Count > 0; table->Count--)
        {
            int slot = (int)(table->Keys[table->Count] * HashFactor >> 40) & mask;
            while (table->Slots[slot] != table->Count)
                slot = slot + 1 & mask;
            table->Slots[slot] = 0;
        }
    }
}
