/* Prints, for each release of Darwin among the arguments, whether farsa would choose AVX-512 there. */
#define _GNU_SOURCE
#include <stdio.h>
#include <sys/utsname.h>

static const char *release;

static int made_up_uname(struct utsname *system)
{
    snprintf(system->release, sizeof system->release, "%s", release);
    return 0;
}

#define __APPLE__
#define uname made_up_uname
#define __builtin_cpu_supports(feature) 1
#include "../../src/common/portable.c"

int main(int count, char **arguments)
{
    for (int i = 1; i < count; i++) {
        release = arguments[i];
        printf("%d", farsa_has_avx512());
    }
    return 0;
}
