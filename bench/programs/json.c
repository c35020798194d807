// Parses generated JSON with tree-sitter, and walks the tree.

#include "workload.h"
#include <tree_sitter/api.h>

enum { RECORDS = 2500, LONGEST_RECORD = 128 };

const TSLanguage *tree_sitter_json(void);

static uint32_t digest(TSTreeCursor *cursor) {
  uint32_t hash = ts_node_symbol(ts_tree_cursor_current_node(cursor));
  if (ts_tree_cursor_goto_first_child(cursor)) {
    do
      hash = hash * 31 + digest(cursor);
    while (ts_tree_cursor_goto_next_sibling(cursor));
    ts_tree_cursor_goto_parent(cursor);
  }
  return hash;
}

int main(void) {
  char *text = allocate(RECORDS * LONGEST_RECORD), *end = text;
  for (int i = 0; i < RECORDS; i++) {
    uint32_t n = next_random();
    end += sprintf(end, "%c{\"id\": %u, \"name\": \"n\\t%x\", \"tags\": [%s, %u.5, null]}",
                   i ? ',' : '[', n % 1000, n, n & 1 ? "true" : "{}", n % 77);
  }
  *end++ = ']';

  TSParser *parser = ts_parser_new();
  REQUIRE(ts_parser_set_language(parser, tree_sitter_json()));
  TSNode root = ts_tree_root_node(ts_parser_parse_string(parser, NULL, text, end - text));
  REQUIRE(!ts_node_has_error(root));
  TSTreeCursor cursor = ts_tree_cursor_new(root);
  printf("%08x\n", digest(&cursor));
}
