// Vector kernels on floats, bytes and words.

#include "workload.h"
#include <wasm_simd128.h>

#define KERNEL __attribute__((noinline)) static

enum { VECTORS = 4096, ROUNDS = 150 };

KERNEL v128_t escape_times(float y) {
  v128_t total = wasm_i32x4_splat(0), im = wasm_f32x4_splat(y);
  for (float x = -2; x < 1; x += 0.04f) {
    v128_t re = wasm_f32x4_add(wasm_f32x4_splat(x), wasm_f32x4_make(0, 0.01f, 0.02f, 0.03f));
    v128_t a = re, b = im, inside = wasm_i32x4_splat(-1);
    for (int i = 0; i < 200 && wasm_v128_any_true(inside); i++) {
      v128_t aa = wasm_f32x4_mul(a, a), bb = wasm_f32x4_mul(b, b), ab = wasm_f32x4_mul(a, b);
      inside = wasm_v128_and(inside, wasm_f32x4_lt(wasm_f32x4_add(aa, bb), wasm_f32x4_splat(4)));
      total = wasm_i32x4_sub(total, inside);
      a = wasm_f32x4_add(wasm_f32x4_sub(aa, bb), re);
      b = wasm_f32x4_add(wasm_f32x4_add(ab, ab), im);
    }
  }
  return total;
}

KERNEL int capitalize(v128_t *to, const v128_t *text) {
  int spaces = 0;
  for (int i = 0; i < VECTORS; i++) {
    v128_t from_a = wasm_i8x16_sub(text[i], wasm_i8x16_splat('a'));
    v128_t is_lower = wasm_u8x16_lt(from_a, wasm_i8x16_splat(26));
    to[i] = wasm_v128_bitselect(wasm_v128_xor(text[i], wasm_i8x16_splat(32)), text[i], is_lower);
    spaces += __builtin_popcount(wasm_i8x16_bitmask(wasm_i8x16_eq(text[i], wasm_i8x16_splat(' '))));
  }
  return spaces;
}

KERNEL void blend(v128_t *to, const v128_t *from, int weight) {
  v128_t own = wasm_i16x8_splat(256 - weight), other = wasm_i16x8_splat(weight);
  for (int i = 0; i < VECTORS; i++) {
    v128_t low = wasm_i16x8_add(wasm_i16x8_mul(wasm_u16x8_extend_low_u8x16(to[i]), own),
                                wasm_i16x8_mul(wasm_u16x8_extend_low_u8x16(from[i]), other));
    v128_t high = wasm_i16x8_add(wasm_i16x8_mul(wasm_u16x8_extend_high_u8x16(to[i]), own),
                                 wasm_i16x8_mul(wasm_u16x8_extend_high_u8x16(from[i]), other));
    to[i] = wasm_u8x16_narrow_i16x8(wasm_u16x8_shr(low, 8), wasm_u16x8_shr(high, 8));
  }
}

KERNEL v128_t mix(v128_t state, const v128_t *words) {
  for (int i = 0; i < VECTORS; i++) {
    state = wasm_i32x4_add(state, words[i]);
    state = wasm_v128_or(wasm_i32x4_shl(state, 7), wasm_u32x4_shr(state, 25));
    state = wasm_v128_xor(wasm_i32x4_shuffle(state, state, 1, 2, 3, 0),
                          wasm_i32x4_dot_i16x8(state, words[i]));
  }
  return state;
}

int main(void) {
  const v128_t *text = (v128_t *)make_text(16 * VECTORS);
  v128_t *copy = allocate(16 * VECTORS), state = wasm_i32x4_splat(0);
  int spaces = 0;
  for (int round = 0; round < ROUNDS; round++) {
    spaces += capitalize(copy, text);
    blend(copy, text, round);
    state = mix(wasm_i32x4_add(state, escape_times(round * 0.01f - 0.75f)), copy);
  }
  printf("%d, %08x\n", spaces, checksum(&state, sizeof state));
}
