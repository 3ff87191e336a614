/* A host that loads a library privately, as R and Julia do. `host LIBRARY SCENE` prints minima of one problem. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fenv.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include <farsa.h>

static __typeof__(farsa_fit) *fit;
static atomic_int done;

/* The separable pair of rows, whose minimizer is ln 99. */
static double solve(void)
{
    const double values[] = {1, -1};
    const farsa_matrix X = {.struct_size = sizeof X, .n_rows = 2, .n_cols = 1, .values = values};
    const farsa_model model = {.struct_size = sizeof model, .X = &X, .y = values};
    const farsa_options options = {.struct_size = sizeof options, .lam = 0.01};
    farsa_result result = {.struct_size = sizeof result};
    double x;
    if (fit(&model, &options, 1, &x, &result) != FARSA_OK || result.status != FARSA_SUCCESS) {
        fprintf(stderr, "%s\n", result.message);
        _exit(1);
    }
    return result.fun;
}

static void *report(void *unused)
{
    dprintf(1, "%.17g\n", solve());
    return unused;
}

static void *keep_solving(void *unused)
{
    while (!done)
        solve();
    return unused;
}

/* Until 3.13, CPython's locks are semaphores. The first that a new thread releases guards the list of threads. */
static _Thread_local int dawdles;
static atomic_int dawdling;

int sem_post(sem_t *semaphore)
{
    int (*post)(sem_t *);
    *(void **)&post = dlsym(RTLD_NEXT, "sem_post");
    if (dawdles)
        dawdles = 0, atomic_store(&dawdling, 1), usleep(300000);
    return post(semaphore);
}

static void *enter_slowly(void *unused)
{
    dawdles = 1, solve(), atomic_store(&dawdling, 1);
    return unused;
}

static void *report_from_children(void *unused)
{
    for (int i = 0, status; i < 5; i++) {
        if (fork() == 0)
            alarm(20), report(NULL), report(NULL), _exit(0);
        if (wait(&status) < 0 || status != 0)
            _exit(2);
    }
    return unused;
}

static void in_thread(void *(*function)(void *))
{
    pthread_t thread;
    pthread_create(&thread, NULL, function, NULL);
    pthread_join(thread, NULL);
}

static void *load(const char *path)
{
    void *library = dlopen(path, RTLD_NOW | RTLD_LOCAL);
    if (!library)
        fprintf(stderr, "%s\n", dlerror()), _exit(3);
    *(void **)&fit = dlsym(library, "farsa_fit");
    return library;
}

int main(int count, char **arguments)
{
    const char *scene = count == 3 ? arguments[2] : "";
    void *library = load(arguments[1]);
    if (!strcmp(scene, "reload")) {
        report(NULL), dlclose(library), load(arguments[1]), report_from_children(NULL);
    } else if (!strcmp(scene, "fork")) {
        report(NULL), report_from_children(NULL), in_thread(report_from_children);
    } else if (!strcmp(scene, "fork after a thread")) {
        in_thread(report), report_from_children(NULL);
    } else if (!strcmp(scene, "fork beside a solve")) {
        pthread_t thread;
        report(NULL), pthread_create(&thread, NULL, keep_solving, NULL);
        report_from_children(NULL);
        done = 1;
        pthread_join(thread, NULL);
    } else if (!strcmp(scene, "fork while a thread enters")) {
        pthread_t thread;
        report(NULL), pthread_create(&thread, NULL, enter_slowly, NULL);
        while (!dawdling)
            usleep(1000);
        report_from_children(NULL);
        pthread_join(thread, NULL);
    } else if (!strcmp(scene, "rounding")) {
        fesetround(FE_UPWARD), feenableexcept(FE_OVERFLOW | FE_INVALID | FE_DIVBYZERO);
        report(NULL);
        if (fegetround() != FE_UPWARD)
            return 4;
    }
    report(NULL);
    return 0;
}
