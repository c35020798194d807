// Deflates text at two levels, and inflates it again.

#include "workload.h"
#include <string.h>
#include <zlib.h>

enum { LENGTH = 600000 };

int main(void) {
  const Bytef *text = (Bytef *)make_text(LENGTH);
  Bytef *packed = allocate(2 * LENGTH), *expanded = allocate(LENGTH);
  for (int level = 1; level <= 6; level += 5) {
    uLongf size = 2 * LENGTH, length = LENGTH;
    REQUIRE(compress2(packed, &size, text, LENGTH, level) == Z_OK);
    REQUIRE(uncompress(expanded, &length, packed, size) == Z_OK);
    REQUIRE(length == LENGTH && memcmp(text, expanded, LENGTH) == 0);
    printf("level %d: %lu bytes, %08lx\n", level, size, crc32(0, packed, size));
  }
}
