#define _GNU_SOURCE
#include "portable.h"

#include <stdint.h>
#include <stdlib.h>

#ifdef _WIN32

#include <process.h>
#include <windows.h>

static SRWLOCK lock = SRWLOCK_INIT;
static CONDITION_VARIABLE woken = CONDITION_VARIABLE_INIT;

static void enter(void *run) { ((void (*)(void))run)(); }

int farsa_start_thread(void (*run)(void)) { return _beginthread(enter, 0, (void *)run) != (uintptr_t)-1; }

void farsa_yield(void) { SwitchToThread(); }

void farsa_sleep_until(int (*is_ready)(void))
{
    AcquireSRWLockExclusive(&lock);
    while (!is_ready())
        SleepConditionVariableSRW(&woken, &lock, INFINITE, 0);
    ReleaseSRWLockExclusive(&lock);
}

void farsa_wake_all(void)
{
    AcquireSRWLockExclusive(&lock);
    WakeAllConditionVariable(&woken);
    ReleaseSRWLockExclusive(&lock);
}

void farsa_after_fork(void (*reset)(void)) { (void)reset; /* Windows has no fork. */ }

#else /* POSIX */

#include <pthread.h>
#include <sched.h>
#include <signal.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t woken = PTHREAD_COND_INITIALIZER;

static void *enter(void *run)
{
    ((void (*)(void))run)();
    return NULL;
}

int farsa_start_thread(void (*run)(void))
{
    sigset_t all, before;
    pthread_t thread;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    const int started = pthread_create(&thread, NULL, enter, (void *)run) == 0;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (started)
        pthread_detach(thread);
    return started;
}

void farsa_yield(void) { sched_yield(); }

void farsa_sleep_until(int (*is_ready)(void))
{
    pthread_mutex_lock(&lock);
    while (!is_ready())
        pthread_cond_wait(&woken, &lock);
    pthread_mutex_unlock(&lock);
}

void farsa_wake_all(void)
{
    pthread_mutex_lock(&lock);
    pthread_cond_broadcast(&woken);
    pthread_mutex_unlock(&lock);
}

static void forget_sleepers(void)
{
    pthread_mutex_init(&lock, NULL);
    pthread_cond_init(&woken, NULL);
}

void farsa_after_fork(void (*reset)(void))
{
    pthread_atfork(NULL, NULL, forget_sleepers);
    pthread_atfork(NULL, NULL, reset);
}

#endif

/* glibc keeps the pages of freed blocks that lie between used ones. Other allocators return them unasked. */
#ifdef __GLIBC__
#include <malloc.h>
void farsa_release_free_pages(void) { malloc_trim(0); }
#else
void farsa_release_free_pages(void) {}
#endif

#ifdef __x86_64__
#define HAS(feature) (__builtin_cpu_init(), __builtin_cpu_supports(feature))
#else
#define HAS(feature) 0
#endif

int farsa_has_avx2(void) { return HAS("avx2") && HAS("fma"); }

/* macOS before 12.2, which is Darwin 21.3, loses AVX-512's mask registers when a signal arrives. */
#ifdef __APPLE__
#include <stdio.h>
#include <sys/utsname.h>
static int system_keeps_masks(void)
{
    struct utsname system;
    int major, minor;
    return uname(&system) == 0 && sscanf(system.release, "%d.%d", &major, &minor) == 2
        && (major > 21 || (major == 21 && minor >= 3));
}
#else
static int system_keeps_masks(void) { return 1; }
#endif

int farsa_has_avx512(void)
{
    return HAS("avx512f") && HAS("avx512dq") && HAS("avx512vl") && HAS("avx512bw") && system_keeps_masks();
}
