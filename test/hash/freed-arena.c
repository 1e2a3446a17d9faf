// Linked with --wrap=free, to see what an arena holds at the moment it is freed: once on growing, once on release.
#include <stdio.h>
#include <string.h>

#include "arena.h"

static size_t filled_bytes;

void __wrap_free(const unsigned char *bytes) {
  size_t left = 0;
  for (size_t i = 0; i < filled_bytes; i++) left += bytes[i] != 0;
  printf("freed with %zu bytes left\n", left);
}

int main(void) {
  arena memory = {0};
  for (size_t count = 8; count <= 16; count += 8) {
    if (!arena_reserve(&memory, count)) return 1;
    filled_bytes = count * sizeof(block);
    memset(memory.blocks, 0xff, filled_bytes);
  }
  arena_release(&memory);
}
