// Compresses text with LZ4, quickly and thoroughly, and expands it again.

#include "workload.h"
#include <lz4hc.h>
#include <string.h>

enum { LENGTH = 1 << 20 };

int main(void) {
  const char *text = make_text(LENGTH);
  char *packed = allocate(2 * LENGTH), *expanded = allocate(LENGTH);
  for (int round = 0; round < 4; round++) {
    int size = round ? LZ4_compress_fast(text, packed, LENGTH, 2 * LENGTH, round)
                     : LZ4_compress_HC(text, packed, LENGTH, 2 * LENGTH, 5);
    REQUIRE(LZ4_decompress_safe(packed, expanded, size, LENGTH) == LENGTH);
    REQUIRE(memcmp(text, expanded, LENGTH) == 0);
    printf("%d bytes, %08x\n", size, checksum(packed, size));
  }
}
