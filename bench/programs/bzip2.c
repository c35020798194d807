// Compresses text with bzip2, and expands it again.

#include "workload.h"
#include <bzlib.h>
#include <string.h>

enum { LENGTH = 600000, BLOCK_SIZE_100K = 3 };

// Without stdio, the library leaves this to its user.
void bz_internal_error(int code) {
  printf("bzip2 internal error %d\n", code);
  exit(1);
}

int main(void) {
  char *text = make_text(LENGTH);
  unsigned size = 2 * LENGTH, length = LENGTH;
  char *packed = allocate(size), *expanded = allocate(length);
  REQUIRE(BZ2_bzBuffToBuffCompress(packed, &size, text, length, BLOCK_SIZE_100K, 0, 0) == BZ_OK);
  REQUIRE(BZ2_bzBuffToBuffDecompress(expanded, &length, packed, size, 0, 0) == BZ_OK);
  REQUIRE(length == LENGTH && memcmp(text, expanded, length) == 0);
  printf("%u bytes, %08x\n", size, checksum(packed, size));
}
