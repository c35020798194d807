// Small recursive functions, where the prologue is much of the work.

#include "workload.h"

#define KERNEL __attribute__((noinline)) static

struct tree {
  struct tree *left, *right;
  uint32_t key;
};

KERNEL uint32_t fibonacci(uint32_t n) { return n < 2 ? n : fibonacci(n - 1) + fibonacci(n - 2); }

KERNEL uint32_t queens(uint32_t columns, uint32_t rising, uint32_t falling) {
  uint32_t ways = columns == 0;
  for (uint32_t open = columns & ~(rising | falling); open; open &= open - 1) {
    uint32_t bit = open & -open;
    ways += queens(columns ^ bit, (rising | bit) << 1, (falling | bit) >> 1);
  }
  return ways;
}

KERNEL struct tree *insert(struct tree *tree, struct tree *leaf) {
  if (!tree)
    return leaf;
  if (leaf->key < tree->key)
    tree->left = insert(tree->left, leaf);
  else
    tree->right = insert(tree->right, leaf);
  return tree;
}

KERNEL uint32_t height(const struct tree *tree) {
  if (!tree)
    return 0;
  uint32_t left = height(tree->left), right = height(tree->right);
  return 1 + (left > right ? left : right);
}

int main(void) {
  enum { LEAVES = 50000 };
  struct tree *leaves = allocate(LEAVES * sizeof *leaves), *root = NULL;
  for (int i = 0; i < LEAVES; i++) {
    leaves[i].key = next_random();
    root = insert(root, &leaves[i]);
  }
  volatile uint32_t n = 30, columns = (1 << 11) - 1;
  printf("%u, %u, %u\n", fibonacci(n), queens(columns, 0, 0), height(root));
}
