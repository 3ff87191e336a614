/* A small thread pool. Unlike OpenMP's, it survives fork() and may be entered from many threads. */
#ifndef FARSA_POOL_H
#define FARSA_POOL_H

typedef void (*Task)(void *context, int part, int parts);

/* Runs task(context, part, parts) for each part, and returns when all are done. The parts run side by side
 * if the pool is free and one after another if not, so a task must never wait for another part. */
void farsa_parallel(Task task, void *context, int parts);

#endif
