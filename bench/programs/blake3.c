// Hashes text with the portable code of BLAKE3.

#include "workload.h"
#include <blake3.h>

enum { LENGTH = 1 << 16 };

int main(void) {
  const char *text = make_text(LENGTH);
  blake3_hasher hasher;
  blake3_hasher_init(&hasher);
  for (int round = 0; round < 200; round++)
    blake3_hasher_update(&hasher, text, next_random() % LENGTH);
  uint8_t hash[BLAKE3_OUT_LEN];
  blake3_hasher_finalize(&hasher, hash, sizeof hash);
  printf("%08x\n", checksum(hash, sizeof hash));
}
