// Interprets a script with calls, tables, strings and a sort.

#include "workload.h"
#include <lauxlib.h>
#include <lualib.h>

static const char SCRIPT[] =
    "local function fib(n) if n < 2 then return n end return fib(n - 1) + fib(n - 2) end\n"
    "local sieve, primes = {}, 0\n"
    "for i = 2, 100000 do\n"
    "  if not sieve[i] then\n"
    "    primes = primes + 1\n"
    "    for j = i * i, 100000, i do sieve[j] = true end\n"
    "  end\n"
    "end\n"
    "local words, state = {}, 1\n"
    "for i = 1, 8000 do\n"
    "  state = state * 48271 % 2147483647\n"
    "  words[i] = string.format('%x', state):reverse()\n"
    "end\n"
    "table.sort(words, function(a, b) return #a < #b or #a == #b and a < b end)\n"
    "local _, runs = table.concat(words, ' '):gsub('%a%d+', '%0')\n"
    "print(fib(25), primes, words[4000], runs)\n";

int main(void) {
  lua_State *lua = luaL_newstate();
  luaL_requiref(lua, "_G", luaopen_base, 1);
  luaL_requiref(lua, "string", luaopen_string, 1);
  luaL_requiref(lua, "table", luaopen_table, 1);
  REQUIRE(luaL_dostring(lua, SCRIPT) == LUA_OK);
}
