//! The `clif-gvn` command.

fn main() {}
