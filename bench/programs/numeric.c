// Nested loops over arrays, where hoisting and register pressure matter most.

#include "workload.h"
#include <math.h>

#define KERNEL __attribute__((noinline)) static

KERNEL void multiply(int n, double c[n][n], double a[n][n], double b[n][n]) {
  for (int i = 0; i < n; i++)
    for (int j = 0; j < n; j++)
      for (int k = 0; k < n; k++)
        c[i][j] += a[i][k] * b[k][j];
}

KERNEL void diffuse(int n, double to[n][n], double from[n][n]) {
  for (int i = 1; i < n - 1; i++)
    for (int j = 1; j < n - 1; j++)
      to[i][j] = 0.6 * from[i][j] +
                 0.1 * (from[i - 1][j] + from[i + 1][j] + from[i][j - 1] + from[i][j + 1]);
}

KERNEL void shortest_paths(int n, uint32_t distance[n][n]) {
  for (int k = 0; k < n; k++)
    for (int i = 0; i < n; i++)
      for (int j = 0; j < n; j++)
        if (distance[i][k] + distance[k][j] < distance[i][j])
          distance[i][j] = distance[i][k] + distance[k][j];
}

struct body {
  double position[3], velocity[3], mass;
};

KERNEL void attract(int n, struct body *bodies) {
  for (int i = 0; i < n; i++)
    for (int j = 0; j < n; j++) {
      double apart[3], squared = 0.01;
      for (int axis = 0; axis < 3; axis++) {
        apart[axis] = bodies[j].position[axis] - bodies[i].position[axis];
        squared += apart[axis] * apart[axis];
      }
      double pull = 0.001 * bodies[j].mass / (squared * sqrt(squared));
      for (int axis = 0; axis < 3; axis++)
        bodies[i].velocity[axis] += apart[axis] * pull;
    }
  for (int i = 0; i < n; i++)
    for (int axis = 0; axis < 3; axis++)
      bodies[i].position[axis] += 0.001 * bodies[i].velocity[axis];
}

// Wide constants and a division by a constant, all invariant.
KERNEL void scramble(int n, uint64_t *cells) {
  for (int i = 1; i < n; i++) {
    uint64_t x = (cells[i] ^ cells[i - 1] >> 29) * 0x9e3779b97f4a7c15u;
    cells[i] = (x ^ 0x2545f4914f6cdd1du) + x % 1000000007u;
  }
}

static void *random_doubles(size_t count) {
  double *values = allocate(count * sizeof *values);
  for (size_t i = 0; i < count; i++)
    values[i] = next_random() % 1000 / 100.0;
  return values;
}

// Volatile, so that the C compiler cannot specialize the loops to it.
static volatile int side = 150;

int main(void) {
  const int n = side;
  const size_t cells = n * n, bytes = cells * sizeof(double);
  void *a = random_doubles(cells), *b = random_doubles(cells), *c = allocate(bytes);

  multiply(n, c, a, b);
  multiply(n, a, b, c);
  printf("multiply %08x\n", checksum(a, bytes));

  for (int step = 0; step < 60; step++) {
    diffuse(n, b, c);
    diffuse(n, c, b);
  }
  printf("diffuse %08x\n", checksum(c, bytes));

  uint32_t *distance = allocate(cells * sizeof *distance);
  for (size_t i = 0; i < cells; i++)
    distance[i] = 1 + next_random() % 1000;
  shortest_paths(n, (void *)distance);
  printf("shortest paths %08x\n", checksum(distance, cells * sizeof *distance));

  struct body *bodies = random_doubles(n * sizeof *bodies / sizeof(double));
  for (int step = 0; step < 60; step++)
    attract(n, bodies);
  printf("attract %08x\n", checksum(bodies, n * sizeof *bodies));

  for (int round = 0; round < 120; round++)
    scramble(cells, a);
  printf("scramble %08x\n", checksum(a, bytes));
}
