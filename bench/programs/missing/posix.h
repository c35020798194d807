// What tree-sitter calls only for debugging and timeouts, and WASI lacks.

#define _POSIX_C_SOURCE 200112L
#include <time.h>
#define dup(file) -1
#define clock() 0
