//! The C programs, and how they are built for `wasm32-wasi`.

use anyhow::{Context, Result, ensure};
use clif_gvn_bench::{cache, child};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fmt, fs};

const BENCH_FOLDER: &str = env!("CARGO_MANIFEST_DIR");

/// A driver in `bench/programs`, with the libraries that it drives.
#[derive(Clone, Copy)]
pub struct Workload {
    name: &'static str,
    libraries: &'static [Library],
    /// Arguments for clang, with spaces between.
    flags: &'static str,
}

/// C sources inside a crate that `Cargo.lock` pins.
struct Library {
    crate_name: &'static str,
    /// The folder of its header, to which `sources` are relative.
    folder: &'static str,
    /// Files, and folders whose `.c` files are all used, with spaces between.
    sources: &'static str,
}

const fn library(crate_name: &'static str, folder: &'static str, sources: &'static str) -> Library {
    Library {
        crate_name,
        folder,
        sources,
    }
}

const fn workload(
    name: &'static str,
    libraries: &'static [Library],
    flags: &'static str,
) -> Workload {
    Workload {
        name,
        libraries,
        flags,
    }
}

pub const ALL: [Workload; 15] = [
    workload(
        "sqlite",
        &[library("libsqlite3-sys", "sqlite3", "sqlite3.c")],
        "-DSQLITE_OS_OTHER -DSQLITE_THREADSAFE=0 -DSQLITE_TEMP_STORE=3 \
         -DSQLITE_OMIT_LOAD_EXTENSION -DSQLITE_OMIT_LOCALTIME",
    ),
    workload(
        "lua",
        &[library(
            "lua-src",
            "lua-5.4.7",
            "lapi.c lauxlib.c lbaselib.c lcode.c lctype.c ldebug.c ldo.c ldump.c lfunc.c lgc.c \
             llex.c lmem.c lobject.c lopcodes.c lparser.c lstate.c lstring.c lstrlib.c ltable.c \
             ltablib.c ltm.c lundump.c lvm.c lzio.c",
        )],
        "-Imissing -Dl_signalT=int -Dluai_makeseed(L)=1 -Dl_randomizePivot()=1",
    ),
    workload(
        "json",
        &[
            library("tree-sitter", "include", "../src/lib.c"),
            library("tree-sitter-json", "src", "parser.c"),
        ],
        "-D_WASI_EMULATED_PROCESS_CLOCKS -DNDEBUG -include missing/posix.h",
    ),
    workload(
        "zstd",
        &[library(
            "zstd-sys",
            "zstd/lib",
            "common compress decompress",
        )],
        "",
    ),
    workload(
        "bzip2",
        &[library(
            "bzip2-sys",
            "bzip2-1.0.8",
            "blocksort.c bzlib.c compress.c crctable.c decompress.c huffman.c randtable.c",
        )],
        "-DBZ_NO_STDIO",
    ),
    workload(
        "zlib",
        &[library(
            "libz-sys",
            "src/zlib",
            "adler32.c compress.c crc32.c deflate.c inffast.c inflate.c inftrees.c trees.c \
             uncompr.c zutil.c",
        )],
        "",
    ),
    workload(
        "lz4",
        &[library("lz4-sys", "liblz4/lib", "lz4.c lz4hc.c")],
        "",
    ),
    workload(
        "xxhash",
        &[library("lz4-sys", "liblz4/lib", "xxhash.c")],
        "",
    ),
    workload(
        "blake3",
        &[library(
            "blake3",
            "c",
            "blake3.c blake3_dispatch.c blake3_portable.c",
        )],
        "",
    ),
    workload(
        "webp",
        &[library(
            "libwebp-sys",
            "vendor",
            "sharpyuv src/dec src/dsp src/enc src/utils",
        )],
        "-msimd128",
    ),
    workload("numeric", &[], ""),
    workload("simd", &[], "-msimd128"),
    workload("heapsort", &[], ""),
    workload("csv", &[], ""),
    workload("recursion", &[], ""),
];

impl Workload {
    pub fn parse(name: &str) -> Result<Self, String> {
        let names = || ALL.map(|workload| workload.name).join(", ");
        let found = ALL.into_iter().find(|workload| workload.name == name);
        found.ok_or_else(|| format!("expected one of {}", names()))
    }

    /// The module's bytes, built on first use.
    pub fn wasm(self) -> Result<Vec<u8>> {
        child::require("clang", "clang")?;
        let programs = Path::new(BENCH_FOLDER).join("programs");
        let driver = format!("{self}.c");
        let mut arguments = vec!["--target=wasm32-wasi".into(), "-O2".into(), driver.clone()];
        arguments.extend(self.flags.split_whitespace().map(String::from));
        for library in self.libraries {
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
        f.pad(self.name)
    }
}

impl Library {
    fn clang_arguments(&self) -> Result<Vec<String>> {
        let folder = crate_folder(self.crate_name)?.join(self.folder);
        let mut files = Vec::new();
        for source in self
            .sources
            .split_whitespace()
            .map(|source| folder.join(source))
        {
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
