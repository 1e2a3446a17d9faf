#pragma once

#include "block.h"

enum { SEED_BYTES = 64, TAG_BYTES = 32, MAX_WIDTH = 8 };

// Hashes at one cost, computed side by side.
typedef struct {
  compress_function *compress;
  uint32_t passes;
  uint32_t lanes;
  uint32_t segment_blocks;  // a quarter of a lane; 2 or more
  uint32_t count;           // 1 to MAX_WIDTH
  block *memory;            // count * lanes * 4 * segment_blocks blocks, whatever their contents
} batch;

// Argon2id version 0x13 from step 2 of RFC 9106, section 3.2: turns each hash's H0 (its seed) into its tag.
void argon2id(const batch *work, const uint8_t *seeds, uint8_t *tags);
