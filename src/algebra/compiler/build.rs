//! The build script: compiles the tables of `../rules` into the matcher's tables.

mod emit;
mod rule;
mod syntax;
mod variants;

use std::path::Path;
use std::{env, fs};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // The package of a later release lies below the source that it shares.
    let package = env::current_dir()?;
    let mut folders = package.ancestors().map(|top| top.join("src/algebra/rules"));
    let tables = folders
        .find(|folder| folder.is_dir())
        .ok_or("there is no folder src/algebra/rules")?;
    println!("cargo::rerun-if-changed={}", tables.display());
    let rules = rule::read_all(&tables)?;
    let output = Path::new(&env::var_os("OUT_DIR").ok_or("OUT_DIR is not set")?).join("rules.rs");
    Ok(fs::write(output, emit::tables(&rules))?)
}
