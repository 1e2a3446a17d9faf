#pragma once

#include <stddef.h>

#include "block.h"

// One thread's working memory, kept from one batch to the next.
typedef struct {
  block *blocks;
  size_t count;
} arena;

// Makes room for `count` blocks. False if the memory cannot be had, or cannot be kept out of core dumps.
bool arena_reserve(arena *memory, size_t count);

// Wipes and frees the blocks.
void arena_release(arena *memory);
