#define _DEFAULT_SOURCE
#include "arena.h"

#include <malloc.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

enum { HUGE_PAGE_BYTES = 2 * 1024 * 1024 };

// Once a large block is freed, glibc starts to keep blocks of that size for reuse, in each thread. The spot checks
// would leave a hash's worth of memory, unused, in every one of libuv's threads. Fixed thresholds prevent that.
static void return_large_blocks_to_the_system(void) {
#ifdef __GLIBC__
  mallopt(M_MMAP_THRESHOLD, HUGE_PAGE_BYTES);
  mallopt(M_TRIM_THRESHOLD, 2 * HUGE_PAGE_BYTES);
#endif
}

bool arena_reserve(arena *memory, size_t count) {
  if (count <= memory->count) return true;
  arena_release(memory);
  return_large_blocks_to_the_system();

  // Not mmap: AddressSanitizer knows the bounds of this allocation.
  void *blocks;
  size_t bytes = count * sizeof(block);
  if (posix_memalign(&blocks, HUGE_PAGE_BYTES, bytes) != 0) return false;
  if (madvise(blocks, bytes, MADV_DONTDUMP) != 0) {
    free(blocks);
    return false;
  }
  // Reads land all over the arena, and with small pages nearly each one misses the TLB. A kernel may decline.
  (void)madvise(blocks, bytes, MADV_HUGEPAGE);
  *memory = (arena){blocks, count};
  return true;
}

void arena_release(arena *memory) {
  if (!memory->blocks) return;
  size_t bytes = memory->count * sizeof(block);
  explicit_bzero(memory->blocks, bytes);
  // The allocator may give these pages to someone else.
  (void)madvise(memory->blocks, bytes, MADV_DODUMP);
  free(memory->blocks);
  *memory = (arena){NULL, 0};
}
