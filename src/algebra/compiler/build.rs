//! The build script: compiles the tables of `../rules` into the matcher's tables,
//! and tells the library which release of Cranelift it is for.

mod emit;
mod rule;
mod syntax;
mod variants;

use std::path::Path;
use std::{env, fs};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // For what `release.rs` cannot tell apart by a constant. A package is named for its release.
    let name = env::var("CARGO_PKG_NAME")?;
    let release = name
        .strip_prefix("clif-gvn-")
        .and_then(|n| n.parse::<u32>().ok());
    println!("cargo::rustc-check-cfg=cfg(from_137)");
    if release >= Some(137) {
        println!("cargo::rustc-cfg=from_137");
    }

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
