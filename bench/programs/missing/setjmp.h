// WASI has no `longjmp`. These do for a program that raises no error.

typedef int jmp_buf[1];
#define setjmp(buffer) 0
#define longjmp(buffer, value) __builtin_trap()
