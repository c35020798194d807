//! The C programs, and how they are built for `wasm32-wasi`.

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;
use clif_gvn_bench::{cache, child};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fmt, fs};

const BENCH_FOLDER: &str = env!("CARGO_MANIFEST_DIR");

/// A driver in `bench/programs`, with the library that it drives.
#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Workload {
    Sqlite,
    Zstd,
    Bzip2,
    Numeric,
}

/// C sources inside a crate that `Cargo.lock` pins.
struct Library {
    crate_name: &'static str,
    /// The folder of its header, to which `sources` are relative.
    folder: &'static str,
    /// Files, and folders whose `.c` files are all used.
    sources: &'static [&'static str],
    defines: &'static [&'static str],
}

impl Workload {
    pub const ALL: [Self; 4] = [Self::Sqlite, Self::Zstd, Self::Bzip2, Self::Numeric];

    fn library(self) -> Option<Library> {
        Some(match self {
            Self::Sqlite => Library {
                crate_name: "libsqlite3-sys",
                folder: "sqlite3",
                sources: &["sqlite3.c"],
                defines: &[
                    "SQLITE_OS_OTHER",
                    "SQLITE_THREADSAFE=0",
                    "SQLITE_TEMP_STORE=3",
                    "SQLITE_OMIT_LOAD_EXTENSION",
                    "SQLITE_OMIT_LOCALTIME",
                ],
            },
            Self::Zstd => Library {
                crate_name: "zstd-sys",
                folder: "zstd/lib",
                sources: &["common", "compress", "decompress"],
                defines: &[],
            },
            Self::Bzip2 => Library {
                crate_name: "bzip2-sys",
                folder: "bzip2-1.0.8",
                sources: &[
                    "blocksort.c",
                    "bzlib.c",
                    "compress.c",
                    "crctable.c",
                    "decompress.c",
                    "huffman.c",
                    "randtable.c",
                ],
                defines: &["BZ_NO_STDIO"],
            },
            Self::Numeric => return None,
        })
    }

    /// The module's bytes, built on first use.
    pub fn wasm(self) -> Result<Vec<u8>> {
        child::require("clang", "clang")?;
        let programs = Path::new(BENCH_FOLDER).join("programs");
        let driver = format!("{self}.c");
        let mut arguments = vec!["--target=wasm32-wasi".into(), "-O2".into(), driver.clone()];
        if let Some(library) = self.library() {
            arguments.extend(library.clang_arguments()?);
        }

        let read = |name: &str| {
            let path = programs.join(name);
            fs::read(&path).with_context(|| format!("cannot read {}", path.display()))
        };
        let version = child::output(Command::new("clang").arg("--version"))?;
        let key = (version, &arguments, read(&driver)?, read("workload.h")?);
        cache::get(&format!("{self}-driver.wasm"), key, || {
            require_wasi_toolchain()?;
            eprintln!("building {self} for wasm32-wasi");
            let scratch = tempfile::tempdir()?;
            let module = scratch.path().join("module.wasm");
            let mut clang = Command::new("clang");
            clang.current_dir(&programs).args(&arguments);
            child::output(clang.arg("-Wl,--strip-all").arg("-o").arg(&module))?;
            Ok(fs::read(module)?)
        })
    }
}

impl fmt::Display for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Sqlite => "sqlite",
            Self::Zstd => "zstd",
            Self::Bzip2 => "bzip2",
            Self::Numeric => "numeric",
        })
    }
}

impl Library {
    fn clang_arguments(&self) -> Result<Vec<String>> {
        let folder = crate_folder(self.crate_name)?.join(self.folder);
        let mut files = Vec::new();
        for source in self.sources.iter().map(|source| folder.join(source)) {
            if source.is_dir() {
                for entry in fs::read_dir(source)? {
                    files.push(entry?.path());
                }
            } else {
                files.push(source);
            }
        }
        files.retain(|file| file.extension().is_some_and(|extension| extension == "c"));
        files.sort();

        let mut arguments = vec![format!("-I{}", folder.display())];
        arguments.extend(self.defines.iter().map(|define| format!("-D{define}")));
        arguments.extend(files.iter().map(|file| file.display().to_string()));
        Ok(arguments)
    }
}

/// Where Cargo has unpacked a dependency, which it fetches if need be.
fn crate_folder(name: &str) -> Result<PathBuf> {
    let mut cargo = Command::new(env::var_os("CARGO").unwrap_or("cargo".into()));
    cargo.args(["metadata", "--quiet", "--format-version=1"]);
    let metadata = child::json(cargo.current_dir(BENCH_FOLDER))?;
    let mut packages = metadata["packages"].as_array().into_iter().flatten();
    let folder = packages
        .find(|package| package["name"] == name)
        .and_then(|package| Path::new(package["manifest_path"].as_str()?).parent())
        .with_context(|| format!("`{name}` is not a dependency of the bench package"))?;
    Ok(folder.to_path_buf())
}

fn require_wasi_toolchain() -> Result<()> {
    let ask_clang = |question: &str| -> Result<String> {
        let answer = child::output(Command::new("clang").args(["--target=wasm32-wasi", question]))?;
        Ok(String::from_utf8(answer)?.trim().to_string())
    };
    let version = ask_clang("-dumpversion")?;
    let major = version.split('.').next().unwrap_or_default();
    child::require(&ask_clang("-print-prog-name=wasm-ld")?, "lld")?;
    for (question, package) in [
        ("-print-file-name=crt1-command.o", "wasi-libc"),
        (
            "-print-libgcc-file-name",
            &format!("libclang-rt-{major}-dev-wasm32"),
        ),
    ] {
        let file = ask_clang(question)?;
        let exists = Path::new(&file).exists();
        ensure!(
            exists,
            "`{file}` is missing: install the Debian package {package}"
        );
    }
    Ok(())
}
