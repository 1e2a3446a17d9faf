#define _DEFAULT_SOURCE
#include "arena.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

enum { HUGE_PAGE_BYTES = 2 * 1024 * 1024 };

bool arena_reserve(arena *memory, size_t count) {
  if (count <= memory->count) return true;
  arena_release(memory);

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
