//! The IR that a front end with no optimizer would emit for a crate.
//!
//! The scripts in `bench/llvm` make it from unoptimized LLVM IR. It compiles, but
//! does not link.

use crate::corpus::Program;
use crate::{cache, child};
use anyhow::{Context, Result, anyhow};
use cranelift_codegen::ir::Function;
use std::fs;
use std::path::Path;
use std::process::Command;

const SCRIPTS: [&str; 3] = ["corpus", "forget.py", "ll2clif.py"];

/// The two forms of a crate.
#[derive(Clone, Copy)]
pub enum Form {
    Raw,
    /// After LLVM's scalar passes.
    Optimized,
}

/// The functions of `program`, built on first use. Both forms use the same names.
pub fn functions(program: Program, form: Form) -> Result<Vec<Function>> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("llvm");
    let scripts = SCRIPTS.map(|name| fs::read(folder.join(name)).ok());
    let both = cache::get(&format!("{program}.json"), (program, scripts), || {
        for (tool, package) in [("clang-22", "clang-22"), ("opt-22", "llvm-22")] {
            child::require(tool, package)?;
        }
        eprintln!("translating {}", program.package);
        let scratch = tempfile::tempdir()?;
        let mut corpus = Command::new(folder.join(SCRIPTS[0]));
        child::output(corpus.arg(scratch.path()).arg(program.package))?;
        let read = |suffix| fs::read_to_string(scratch.path().join(format!("{program}{suffix}")));
        Ok(serde_json::to_vec(&[read(".clif")?, read(".llvm.clif")?])?)
    })?;
    let both: [String; 2] = serde_json::from_slice(&both).context("its cached IR is damaged")?;
    cranelift_reader::parse_functions(&both[form as usize])
        .map_err(|error| anyhow!("the IR of {program} is malformed: {error}"))
}
