// What the drivers share: seeded input, a checksum, and a way to fail.

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#define REQUIRE(condition)                                                    \
  do {                                                                        \
    if (!(condition)) {                                                       \
      printf("%s:%d: %s does not hold\n", __FILE__, __LINE__, #condition);    \
      exit(1);                                                                \
    }                                                                         \
  } while (0)

static inline uint32_t next_random(void) {
  static uint64_t state = 1;
  state = state * 6364136223846793005u + 1442695040888963407u;
  return state >> 33;
}

// FNV-1a.
static inline uint32_t checksum(const void *data, size_t length) {
  const unsigned char *bytes = data;
  uint32_t hash = 2166136261u;
  for (size_t i = 0; i < length; i++)
    hash = (hash ^ bytes[i]) * 16777619u;
  return hash;
}

static inline void *allocate(size_t bytes) {
  void *memory = calloc(bytes, 1);
  REQUIRE(memory);
  return memory;
}

// Made-up words, some far more common than others, so that it compresses
// about as well as prose.
static inline char *make_text(size_t length) {
  enum { WORDS = 4096, LONGEST = 10 };
  static char words[WORDS][LONGEST + 1];
  for (int word = 0; word < WORDS; word++)
    for (int i = 2 + next_random() % (LONGEST - 1); i-- > 0;)
      words[word][i] = 'a' + next_random() % 26;

  char *text = allocate(length + LONGEST + 1);
  for (size_t end = 0; end < length;) {
    uint32_t choices = WORDS >> next_random() % 10;
    for (const char *c = words[next_random() % choices]; *c; c++)
      text[end++] = *c;
    text[end++] = next_random() % 12 ? ' ' : '\n';
  }
  return text;
}
