/* The thread pool under ThreadSanitizer. Callers race for it, and hand plain memory to and from its workers. */
#include <pthread.h>
#include <stdio.h>
#include <unistd.h>

#include "common/pool.h"

enum { CALLERS = 3, MOST_PARTS = 4, ROUNDS = 20000 };

typedef struct {
    int input, output[MOST_PARTS];
} Job;

static void task(void *context, int part, int parts)
{
    Job *job = context;
    job->output[part] += job->input * parts + part;
}

/* Returns a message if a part did not run exactly once. */
static void *call(void *unused)
{
    for (int round = 0; round < ROUNDS; round++) {
        const int parts = 1 + round % MOST_PARTS;
        Job job = {round, {0}};
        farsa_parallel(task, &job, parts);
        for (int part = 0; part < parts; part++)
            if (job.output[part] != round * parts + part)
                return "a part has the wrong result";
        if (round % 2000 == 0)
            usleep(20000); /* The workers may fall asleep. */
    }
    return unused;
}

int main(void)
{
    pthread_t callers[CALLERS];
    int failures = 0;
    for (int i = 0; i < CALLERS; i++)
        pthread_create(callers + i, NULL, call, NULL);
    for (int i = 0; i < CALLERS; i++) {
        void *message;
        pthread_join(callers[i], &message);
        failures += message && puts(message) >= 0;
    }
    return failures;
}
