// Compresses text with each of zstd's main strategies, and expands it again.

#include "workload.h"
#include <string.h>
#include <zstd.h>

enum { LENGTH = 1 << 20 };

static void round_trip(const char *text, size_t length, int level) {
  size_t capacity = ZSTD_compressBound(length);
  char *packed = allocate(capacity), *expanded = allocate(length);
  size_t size = ZSTD_compress(packed, capacity, text, length, level);
  REQUIRE(!ZSTD_isError(size));
  REQUIRE(ZSTD_decompress(expanded, length, packed, size) == length);
  REQUIRE(memcmp(text, expanded, length) == 0);
  printf("level %d: %zu bytes, %08x\n", level, size, checksum(packed, size));
  free(packed);
  free(expanded);
}

int main(void) {
  const char *text = make_text(LENGTH);
  round_trip(text, LENGTH, 1);
  round_trip(text, LENGTH, 3);
  round_trip(text, LENGTH, 7);
  round_trip(text, LENGTH / 8, 16);
}
