/* Which tables this processor can run. Built without vector flags. */
#include <stddef.h>

#include "simd.h"

extern const Simd farsa_simd_baseline, farsa_simd_avx2, farsa_simd_avx512;

const Simd *farsa_simd(int rank)
{
    const Simd *usable[3];
    int count = 0;
#ifdef HAVE_X86_TABLES
    __builtin_cpu_init();
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw"))
        usable[count++] = &farsa_simd_avx512;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        usable[count++] = &farsa_simd_avx2;
#endif
    usable[count++] = &farsa_simd_baseline;
    return rank < count ? usable[rank] : NULL;
}
