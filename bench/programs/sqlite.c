// Fills, indexes, queries and edits an in-memory SQLite database.

#include "workload.h"
#include <sqlite3.h>

static const char *const STATEMENTS[] = {
    "CREATE TABLE customer(id INTEGER PRIMARY KEY, name TEXT, region INT)",
    "CREATE TABLE sale(id INTEGER PRIMARY KEY, customer INT, amount REAL, note TEXT)",
    "CREATE VIEW counter(n) AS WITH RECURSIVE up(n) AS"
    " (SELECT 1 UNION ALL SELECT n + 1 FROM up WHERE n < 12000) SELECT n FROM up",
    "INSERT INTO customer SELECT n, printf('name-%x', n * 2654435761 % 99991), n % 17"
    " FROM counter LIMIT 1500",
    "INSERT INTO sale SELECT n, n * 7919 % 1500 + 1, n * 104729 % 10007 / 8.0,"
    " hex(n * n) FROM counter",
    "CREATE INDEX sale_by_customer ON sale(customer, amount)",
    "SELECT region, count(*), sum(amount), max(name) FROM sale"
    " JOIN customer ON customer.id = sale.customer GROUP BY region",
    "SELECT id, note FROM sale WHERE note LIKE '%3337%' ORDER BY note DESC LIMIT 10",
    "SELECT sum(place * id) FROM (SELECT id, rank() OVER"
    " (PARTITION BY customer ORDER BY amount) AS place FROM sale WHERE id % 3 = 0)",
    "UPDATE sale SET amount = amount * 1.5 WHERE customer % 5 = 0",
    "DELETE FROM sale WHERE amount < (SELECT avg(amount) / 3 FROM sale)",
    "SELECT count(DISTINCT customer), total(amount) FROM sale",
    "PRAGMA integrity_check",
};

// An in-memory database needs no operating system, only a VFS by name.
static int no_randomness(sqlite3_vfs *vfs, int length, char *bytes) {
  for (int i = 0; i < length; i++)
    bytes[i] = 0;
  return length;
}

int sqlite3_os_init(void) {
  static sqlite3_vfs vfs = {
      .iVersion = 1,
      .szOsFile = sizeof(sqlite3_file),
      .mxPathname = 64,
      .zName = "none",
      .xRandomness = no_randomness,
  };
  return sqlite3_vfs_register(&vfs, 1);
}

int sqlite3_os_end(void) { return SQLITE_OK; }

static int print_row(void *unused, int columns, char **values, char **names) {
  for (int i = 0; i < columns; i++)
    printf("%s%c", values[i] ? values[i] : "NULL", i + 1 < columns ? '|' : '\n');
  return 0;
}

int main(void) {
  sqlite3 *db;
  REQUIRE(sqlite3_open(":memory:", &db) == SQLITE_OK);
  for (size_t i = 0; i < sizeof STATEMENTS / sizeof *STATEMENTS; i++)
    if (sqlite3_exec(db, STATEMENTS[i], print_row, NULL, NULL) != SQLITE_OK) {
      printf("%s: %s\n", STATEMENTS[i], sqlite3_errmsg(db));
      return 1;
    }
  REQUIRE(sqlite3_close(db) == SQLITE_OK);
}
