/* All that the kernels ask of the operating system and of the processor. Only portable.c knows which they are. */
#ifndef FARSA_PORTABLE_H
#define FARSA_PORTABLE_H

/* Starts a thread that is never joined and gets none of the host's signals. Tells whether that worked. */
int farsa_start_thread(void (*run)(void));
/* Offers this core to another thread. */
void farsa_yield(void);

/* Sleeps until `is_ready` is true. Whoever makes it so must then call farsa_wake_all. */
void farsa_sleep_until(int (*is_ready)(void));
void farsa_wake_all(void);

/* Has `reset` run in the child of each fork, where no other thread is left. */
void farsa_after_fork(void (*reset)(void));

/* Gives the pages of freed blocks back to the system. */
void farsa_release_free_pages(void);

/* Whether the processor and the system can run what meson.build compiles under these names. */
int farsa_has_avx2(void);
int farsa_has_avx512(void);

#endif
