/* glibc keeps the pages of freed blocks that lie between used ones. Other allocators return them unasked. */
#include <stdlib.h>

#ifdef __GLIBC__
#include <malloc.h>
#define release_free_pages() ((void)malloc_trim(0))
#else
#define release_free_pages() ((void)0)
#endif
