/* Which tables this processor can run. Built without vector flags. */
#include <stddef.h>

#include "../common/portable.h"
#include "simd.h"

extern const Simd farsa_simd_baseline, farsa_simd_avx2, farsa_simd_avx512;

const Simd *farsa_simd(int rank)
{
    const Simd *usable[3];
    int count = 0;
#ifdef HAVE_X86_TABLES
    if (farsa_has_avx512())
        usable[count++] = &farsa_simd_avx512;
    if (farsa_has_avx2())
        usable[count++] = &farsa_simd_avx2;
#endif
    usable[count++] = &farsa_simd_baseline;
    return rank < count ? usable[rank] : NULL;
}
