#pragma once

#include <stddef.h>
#include <stdint.h>

// Unkeyed BLAKE2b (RFC 7693) with a digest of 1 to 64 bytes. Node's offers only 64, and an argon2 tag needs 32.
void blake2b(uint8_t *digest, size_t digest_bytes, const uint8_t *message, size_t message_bytes);
