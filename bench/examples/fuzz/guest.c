// Runs machine code on behalf of the fuzzer, which talks to it over standard
// input and output in little-endian words. `guest.rs` is the other side.
//
// usage: guest ARENA_ADDRESS ARENA_BYTES

#define _GNU_SOURCE
#include <endian.h>
#include <setjmp.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <ucontext.h>
#include <unistd.h>

enum request { LOAD, RUN, EXCHANGE, RESUME };
enum report { RETURNED, SIGNALLED, CALLED };
enum buffer { TRAMPOLINE, FUNCTION, BUFFERS };
enum { CODE_BYTES = 1 << 20, SECONDS_PER_RUN = 10 };

static char *arena, *code[BUFFERS];
static size_t arena_bytes;
static sigjmp_buf stop;
static volatile uint64_t stopped_at;

static void receive(void *bytes, size_t count) {
  if (fread(bytes, 1, count, stdin) != count)
    exit(0);
}

static uint64_t receive_word(void) {
  uint64_t word;
  receive(&word, sizeof word);
  return le64toh(word);
}

static void send_word(uint64_t word) {
  word = htole64(word);
  fwrite(&word, sizeof word, 1, stdout);
}

static void report(enum report kind, uint64_t a, uint64_t b, uint64_t c) {
  send_word(kind), send_word(a), send_word(b), send_word(c);
  fwrite(arena, 1, arena_bytes, stdout);
  fflush(stdout);
}

// The fuzzer plays the callee, and may swap bytes of the caller's frame.
static uint64_t call(int callee, uint64_t first, uint64_t second) {
  report(CALLED, callee, first, (uint32_t)second);
  while (receive_word() == EXCHANGE) {
    void *place = (void *)receive_word();
    char fresh[8];
    receive(fresh, sizeof fresh);
    fwrite(place, 1, sizeof fresh, stdout);
    memcpy(place, fresh, sizeof fresh);
    fflush(stdout);
  }
  uint64_t result = receive_word();
  receive(arena, arena_bytes);
  return result;
}

#define CALLEE(n) \
  static uint64_t callee##n(uint64_t first, uint64_t second) { return call(n, first, second); }
CALLEE(0) CALLEE(1) CALLEE(2) CALLEE(3) CALLEE(4) CALLEE(5) CALLEE(6) CALLEE(7)
static void *const callees[] = {callee0, callee1, callee2, callee3, callee4, callee5,
                                callee6, callee7, memcpy,  memmove, memset};

static void on_signal(int number, siginfo_t *info, void *context) {
  mcontext_t *machine = &((ucontext_t *)context)->uc_mcontext;
#if defined __x86_64__
  stopped_at = machine->gregs[REG_RIP];
#elif defined __aarch64__
  stopped_at = machine->pc;
#elif defined __riscv
  stopped_at = machine->__gregs[REG_PC];
#elif defined __s390x__
  // The address is past the instruction, and Cranelift records its last byte.
  stopped_at = machine->psw.addr - 1;
#endif
  siglongjmp(stop, number);
}

static void run(void) {
  uint64_t words[8];
  for (int i = 0; i < 8; i++)
    words[i] = receive_word();
  receive(arena, arena_bytes);
  int signal = sigsetjmp(stop, 1);
  if (signal == 0) {
    alarm(SECONDS_PER_RUN);
    ((void (*)(void *, uint64_t *))code[TRAMPOLINE])(code[FUNCTION], words);
    report(RETURNED, words[0], words[1], 0);
  } else {
    report(SIGNALLED, signal, stopped_at - (uint64_t)code[FUNCTION], 0);
  }
  alarm(0);
}

static void load(void) {
  char *buffer = code[receive_word()];
  size_t bytes = receive_word();
  if (bytes > CODE_BYTES)
    abort();
  receive(buffer, bytes);
  __builtin___clear_cache(buffer, buffer + bytes);
}

static char *map(uint64_t address, size_t bytes, int protection) {
  char *start = mmap((void *)address, bytes, PROT_READ | PROT_WRITE | protection,
                     MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (start == MAP_FAILED || (address && start != (char *)address)) {
    fputs("guest: cannot map memory\n", stderr);
    exit(1);
  }
  return start;
}

int main(int argc, char **argv) {
  arena_bytes = strtoull(argv[2], NULL, 10);
  arena = map(strtoull(argv[1], NULL, 10), arena_bytes, 0);
  for (int i = 0; i < BUFFERS; i++)
    code[i] = map(0, CODE_BYTES, PROT_EXEC);

  const int signals[] = {SIGILL, SIGFPE, SIGTRAP, SIGSEGV, SIGBUS, SIGALRM};
  struct sigaction action = {.sa_sigaction = on_signal, .sa_flags = SA_SIGINFO};
  for (size_t i = 0; i < sizeof signals / sizeof *signals; i++)
    sigaction(signals[i], &action, NULL);

  for (size_t i = 0; i < sizeof callees / sizeof *callees; i++)
    send_word((uint64_t)callees[i]);
  fflush(stdout);
  for (;;)
    receive_word() == LOAD ? load() : run();
}
