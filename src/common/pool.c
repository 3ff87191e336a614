#include "pool.h"

#include <fenv.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>

/* A worker polls this often before it sleeps: about a millisecond, which spans the Python between kernels. */
enum { POLLS = 2000 };

static struct {
    pthread_mutex_t lock; /* with `wake`, for sleeping workers */
    pthread_cond_t wake;
    atomic_int taken;     /* whether a caller owns the fields below */
    atomic_int unclaimed, unfinished;
    Task task;
    void *context;
    int parts, workers;
} pool = {PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER};

static void run_unclaimed_parts(void)
{
    int left = atomic_load(&pool.unclaimed);
    while (left > 0)
        if (atomic_compare_exchange_weak(&pool.unclaimed, &left, left - 1)) {
            pool.task(pool.context, pool.parts - left, pool.parts);
            atomic_fetch_sub(&pool.unfinished, 1);
            left = atomic_load(&pool.unclaimed);
        }
}

static void *work(void *unused)
{
    fesetenv(FE_DFL_ENV); /* A thread inherits the rounding mode of whichever caller started it. */
    for (;;) {
        run_unclaimed_parts();
        for (int i = 0; i < POLLS && !atomic_load(&pool.unclaimed); i++)
            sched_yield();
        if (atomic_load(&pool.unclaimed))
            continue;
        pthread_mutex_lock(&pool.lock);
        while (!atomic_load(&pool.unclaimed))
            pthread_cond_wait(&pool.wake, &pool.lock);
        pthread_mutex_unlock(&pool.lock);
    }
    return unused;
}

/* A forked child has none of its parent's threads. */
static void forget_workers(void)
{
    pthread_mutex_init(&pool.lock, NULL);
    pthread_cond_init(&pool.wake, NULL);
    pool.taken = pool.unclaimed = pool.unfinished = pool.workers = 0;
}

__attribute__((constructor)) static void watch_forks(void) { pthread_atfork(NULL, NULL, forget_workers); }

/* Workers block all signals, which belong to the host program. If one cannot start, the caller does more. */
static void hire(int workers)
{
    sigset_t all, before;
    pthread_t thread;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    for (; pool.workers < workers && pthread_create(&thread, NULL, work, NULL) == 0; pool.workers++)
        pthread_detach(thread);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
}

void farsa_parallel(Task task, void *context, int parts)
{
    if (parts == 1 || atomic_exchange(&pool.taken, 1)) {
        for (int part = 0; part < parts; part++)
            task(context, part, parts);
        return;
    }
    if (pool.workers < parts - 1)
        hire(parts - 1);
    pool.task = task;
    pool.context = context;
    pool.parts = parts;
    atomic_store(&pool.unfinished, parts);
    atomic_store(&pool.unclaimed, parts);
    pthread_mutex_lock(&pool.lock);
    pthread_cond_broadcast(&pool.wake);
    pthread_mutex_unlock(&pool.lock);
    run_unclaimed_parts();
    while (atomic_load(&pool.unfinished))
        sched_yield();
    atomic_store(&pool.taken, 0);
}
