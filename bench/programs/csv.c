// Splits generated CSV with a state machine: a branch on every byte.

#include "workload.h"

enum { LENGTH = 1 << 18, LONGEST_ROW = 64, ROUNDS = 20 };

struct totals {
  uint32_t rows, fields, sum, text;
};

__attribute__((noinline)) static void parse(const char *at, struct totals *totals) {
  enum { START, PLAIN, QUOTED, AFTER_QUOTE } state = START;
  char field[LONGEST_ROW];
  size_t length = 0;
  uint32_t number = 0;
  for (char c; (c = *at++);) {
    if (state == QUOTED) {
      if (c == '"')
        state = AFTER_QUOTE;
      else
        field[length++] = c;
    } else if (c == ',' || c == '\n') {
      totals->rows += c == '\n';
      totals->fields++;
      totals->sum += number;
      totals->text ^= checksum(field, length);
      state = START, length = 0, number = 0;
    } else if (c == '"' && state != PLAIN) {
      if (state == AFTER_QUOTE)
        field[length++] = c;
      state = QUOTED;
    } else {
      if (c >= '0' && c <= '9')
        number = 10 * number + (c - '0');
      else
        field[length++] = c;
      state = PLAIN;
    }
  }
}

int main(void) {
  char *text = allocate(LENGTH + LONGEST_ROW);
  for (size_t end = 0; end < LENGTH;) {
    uint32_t n = next_random();
    end += sprintf(text + end, n % 3 ? "%u,w%x,,%u\n" : "%u,\"a,\"\"%x\",%u\n", n % 999, n, n >> 9);
  }
  struct totals totals = {0};
  for (int round = 0; round < ROUNDS; round++)
    parse(text + round, &totals);
  printf("%u rows, %08x\n", totals.rows, checksum(&totals, sizeof totals));
}
