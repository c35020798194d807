//! Compiles the rule tables of `src/algebra/rules` into the matcher's tables.

#[path = "src/algebra/compiler/emit.rs"]
mod emit;
#[path = "src/algebra/compiler/rule.rs"]
mod rule;
#[path = "src/algebra/compiler/syntax.rs"]
mod syntax;
#[path = "src/algebra/compiler/variants.rs"]
mod variants;

use std::path::Path;
use std::{env, fs};

const TABLES: &str = "src/algebra/rules";

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed={TABLES}");
    let rules = rule::read_all(Path::new(TABLES))?;
    let output = Path::new(&env::var_os("OUT_DIR").ok_or("OUT_DIR is not set")?).join("rules.rs");
    Ok(fs::write(output, emit::tables(&rules))?)
}
