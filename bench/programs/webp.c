// Encodes a picture as lossy WebP, and decodes it. clang vectorizes the codec.

#include "workload.h"
#include <src/webp/decode.h>
#include <src/webp/encode.h>

enum { SIDE = 384 };

int main(void) {
  uint8_t *pixels = allocate(3 * SIDE * SIDE), *packed;
  for (int i = 0; i < 3 * SIDE * SIDE; i++) {
    int x = i / 3 % SIDE, y = i / 3 / SIDE;
    pixels[i] = x * y / (40 + 30 * (i % 3)) + next_random() % 16;
  }
  size_t size = WebPEncodeRGB(pixels, SIDE, SIDE, 3 * SIDE, 75, &packed);
  int width, height;
  uint8_t *decoded = WebPDecodeRGB(packed, size, &width, &height);
  REQUIRE(decoded && width == SIDE && height == SIDE);
  printf("%zu bytes, %08x\n", size, checksum(decoded, 3 * SIDE * SIDE));
}
