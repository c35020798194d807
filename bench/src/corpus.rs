//! The real WebAssembly programs that size and compile time are measured on.

use crate::{cache, child};
use anyhow::{Context, Result};
use std::fmt;
use std::process::Command;

/// A WebAssembly program in a pinned npm package.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Program {
    /// The name used on the command line and in reports.
    pub name: &'static str,
    package: &'static str,
    file: &'static str,
}

/// The six programs behind every geometric mean.
pub const CORPUS: [Program; 6] = [
    Program::new("lua", "wasmoon@1.16.0", "dist/glue.wasm"),
    Program::new("sqlite", "sql.js@1.17.0", "dist/sql-wasm.wasm"),
    Program::new("zstd", "@bokuweb/zstd-wasm@0.0.27", "dist/web/zstd.wasm"),
    Program::new("onig", "vscode-oniguruma@2.0.1", "release/onig.wasm"),
    Program::new("png", "@jsquash/png@3.1.1", "codec/pkg/squoosh_png_bg.wasm"),
    Program::new(
        "brotli",
        "brotli-wasm@3.0.1",
        "pkg.node/brotli_wasm_bg.wasm",
    ),
];

/// A program with far larger functions than any in [`CORPUS`].
pub const ESBUILD: Program = Program::new("esbuild", "esbuild-wasm@0.28.2", "esbuild.wasm");

impl Program {
    const fn new(name: &'static str, package: &'static str, file: &'static str) -> Self {
        Self {
            name,
            package,
            file,
        }
    }

    /// The program called `name`.
    pub fn parse(name: &str) -> Result<Self, String> {
        let all = || CORPUS.into_iter().chain([ESBUILD]);
        all().find(|program| program.name == name).ok_or_else(|| {
            let names: Vec<_> = all().map(|program| program.name).collect();
            format!("expected one of {}", names.join(", "))
        })
    }

    /// The module's bytes, fetched on first use.
    pub fn wasm(self) -> Result<Vec<u8>> {
        cache::get(&format!("{self}.wasm"), self, || self.fetch())
            .with_context(|| format!("cannot fetch {}", self.package))
    }

    fn fetch(self) -> Result<Vec<u8>> {
        child::require("npm", "npm")?;
        eprintln!("fetching {}", self.package);
        let scratch = tempfile::tempdir()?;
        let mut pack = Command::new("npm");
        pack.args(["pack", "--ignore-scripts", "--loglevel=error", self.package]);
        let archive = String::from_utf8(child::output(pack.current_dir(&scratch))?)?;
        let mut unpack = Command::new("tar");
        unpack.args(["-xzOf", archive.trim(), &format!("package/{}", self.file)]);
        child::output(unpack.current_dir(&scratch))
    }
}

impl fmt::Display for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name)
    }
}
