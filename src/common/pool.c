#include "pool.h"

#include <fenv.h>
#include <stdatomic.h>

#include "portable.h"

/* A worker polls this often before it sleeps: about a millisecond, which spans the Python between kernels. */
enum { POLLS = 2000 };

/* The atomics are sequentially consistent, and all that threads share passes through them: a worker reads the task
 * only once it has claimed a part, and the caller reads the results only once none is unfinished. */
static struct {
    atomic_int taken; /* whether a caller owns the fields below */
    atomic_int unclaimed, unfinished;
    Task task;
    void *context;
    int parts, workers;
} pool;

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

static int has_work(void) { return atomic_load(&pool.unclaimed) > 0; }

static void work(void)
{
    fesetenv(FE_DFL_ENV); /* A thread inherits the rounding mode of whichever caller started it. */
    for (;;) {
        run_unclaimed_parts();
        for (int i = 0; i < POLLS && !has_work(); i++)
            farsa_yield();
        if (!has_work())
            farsa_sleep_until(has_work);
    }
}

static void forget_workers(void) { pool.taken = pool.unclaimed = pool.unfinished = pool.workers = 0; }

__attribute__((constructor)) static void watch_forks(void) { farsa_after_fork(forget_workers); }

void farsa_parallel(Task task, void *context, int parts)
{
    if (parts == 1 || atomic_exchange(&pool.taken, 1)) {
        for (int part = 0; part < parts; part++)
            task(context, part, parts);
        return;
    }
    while (pool.workers < parts - 1 && farsa_start_thread(work)) /* If one cannot start, the caller does more. */
        pool.workers++;
    pool.task = task;
    pool.context = context;
    pool.parts = parts;
    atomic_store(&pool.unfinished, parts - 1);
    atomic_store(&pool.unclaimed, parts - 1);
    farsa_wake_all();
    task(context, 0, parts); /* Always the same part, whose data this thread's cache may still hold. */
    run_unclaimed_parts();
    while (atomic_load(&pool.unfinished))
        farsa_yield();
    atomic_store(&pool.taken, 0);
}
