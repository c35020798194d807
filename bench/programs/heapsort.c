// Sorts records with a heap: a small hot loop that stores on every trip.

#include "workload.h"

enum { COUNT = 200000 };

struct record {
  uint32_t key, origin;
};

static void sift(struct record *heap, size_t parent, size_t count) {
  for (size_t child; (child = 2 * parent + 1) < count; parent = child) {
    if (child + 1 < count && heap[child].key < heap[child + 1].key)
      child++;
    if (heap[parent].key >= heap[child].key)
      return;
    struct record held = heap[parent];
    heap[parent] = heap[child];
    heap[child] = held;
  }
}

int main(void) {
  struct record *records = allocate(COUNT * sizeof *records);
  for (uint32_t i = 0; i < COUNT; i++)
    records[i] = (struct record){next_random(), i};
  for (size_t i = COUNT / 2; i-- > 0;)
    sift(records, i, COUNT);
  for (size_t end = COUNT; --end > 0;) {
    struct record greatest = records[0];
    records[0] = records[end];
    records[end] = greatest;
    sift(records, 0, end);
  }
  for (size_t i = 1; i < COUNT; i++)
    REQUIRE(records[i - 1].key <= records[i].key);
  printf("%08x\n", checksum(records, COUNT * sizeof *records));
}
