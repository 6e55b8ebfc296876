/* Routines whose accesses are counted both by Cachegrind and by the simulation. Each works on 8 MiB that begin on a page. */
#include <emmintrin.h>
#include <stdlib.h>

#define ROUTINE(name) __attribute__((noinline)) long name(char *memory)
#define WORD(index) ((volatile long *)memory)[index]
#define EACH(i, count) for (long i = 0; i < (count); i++)

static unsigned long next(unsigned long x) { return x * 6364136223846793005 + 1442695040888963407; }

ROUTINE(read_once) { long sum = 0; EACH(i, 1 << 17) sum += WORD(i); return sum; }
ROUTINE(write_backwards) { EACH(i, 1 << 17) WORD((1 << 17) - 1 - i) = 0; return 0; }
ROUTINE(reread_what_fits) { long sum = 0; EACH(pass, 100) EACH(i, 3072) sum += WORD(i); return sum; }
ROUTINE(nine_lines_in_a_set) { long sum = 0; EACH(pass, 2000) EACH(i, 9) sum += WORD(i * 512); return sum; }
ROUTINE(by_columns) { long sum = 0; EACH(column, 512) EACH(row, 512) sum += WORD(row * 512 + column); return sum; }
ROUTINE(transpose) { EACH(i, 300) EACH(j, 300) WORD(100000 + j * 300 + i) = WORD(i * 300 + j); return 0; }
ROUTINE(histogram) { unsigned long x = 1; EACH(i, 100000) __atomic_fetch_add(&WORD((x = next(x)) >> 51), 0, __ATOMIC_RELAXED); return 0; }

ROUTINE(search)
{
    unsigned long x = 1;
    long sum = 0;
    EACH(i, 20000)
    {
        x = next(x);
        for (long at = 0, step = 1 << 15; step > 0; step >>= 1)
            sum += WORD(at += x >> 40 & step);
    }
    return sum;
}

ROUTINE(straddle)
{
    __m128i sum = _mm_setzero_si128();
    EACH(i, 50000) sum = _mm_add_epi64(sum, _mm_loadu_si128((__m128i *)(memory + 5 + 24 * i)));
    return _mm_cvtsi128_si64(sum);
}

ROUTINE(repeated_copy)
{
    char *to = memory + (1 << 20) + 200;
    long count = 300000;
    __asm__ volatile("rep movsb" : "+D"(to), "+S"(memory), "+c"(count) : : "memory");
    return count;
}

ROUTINE(nothing) { return 0; }

__attribute__((noinline)) static long recursion_inner(long depth)
{
    volatile long frame[20];
    frame[depth % 20] = depth;
    return depth == 0 ? 0 : recursion_inner(depth - 1) * 3 + frame[depth % 20];
}

ROUTINE(recursion) { long sum = 0; EACH(pass, 50) sum += recursion_inner(1000 + WORD(0)); return sum; }

/* Each routine starts with other lines in the cache, which is as good as an empty one. */
int main(void)
{
    long (*routines[])(char *) = {
        read_once, write_backwards, reread_what_fits, nine_lines_in_a_set, by_columns, transpose, histogram, search, straddle,
        repeated_copy, recursion,
    };
    char *memory = aligned_alloc(4096, 9 << 20);
    EACH(i, 1 << 20) WORD(i) = 0;
    EACH(routine, sizeof routines / sizeof *routines)
    {
        EACH(i, 1 << 14) WORD((1 << 20) + i) = 0;
        routines[routine](memory);
    }
    return 0;
}
