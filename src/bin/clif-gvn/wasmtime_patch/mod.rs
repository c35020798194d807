//! `clif-gvn wasmtime-patch`: writes a copy of Wasmtime's Cranelift back end
//! that has a `gvn` flag.
//!
//! The copy holds the source of the pass, so it needs neither this command nor
//! the checkout that it was built from.

mod edits;

use crate::output;
use anyhow::{Context, Result, bail, ensure};
use include_dir::{Dir, DirEntry, include_dir};
use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};
use walkdir::WalkDir;

const CRATE: &str = "wasmtime-internal-cranelift";

/// The major version of Wasmtime that has our Cranelift, and its latest release that we know.
const MAJOR: &str = "48";
const KNOWN_VERSION: &str = "48.0.11";

/// The file that marks a folder as ours to replace.
const MARK: &str = ".clif-gvn";

static SOURCE: Dir = include_dir!("$CARGO_MANIFEST_DIR/src");

/// The files of a folder, by their paths in it.
type Files = BTreeMap<PathBuf, Vec<u8>>;

#[derive(clap::Args)]
pub struct Args {
    /// The folder to write. It must be new, empty, or written by this command
    #[arg(value_name = "DIR")]
    folder: PathBuf,

    /// The release of Wasmtime 48 [default: that in ./Cargo.lock, or else 48.0.11]
    #[arg(long, value_name = "VERSION")]
    wasmtime: Option<String>,
}

pub fn run(args: &Args) -> Result<()> {
    let folder = &args.folder;
    let version = args.wasmtime.clone().or_else(locked_version);
    let version = version.as_deref().unwrap_or(KNOWN_VERSION);
    let numbers: Vec<&str> = version.split('.').collect();
    ensure!(
        numbers.len() == 3 && numbers.iter().all(|n| n.parse::<u32>().is_ok()),
        "expected a version such as {KNOWN_VERSION}, found `{version}`"
    );
    ensure!(
        numbers[0] == MAJOR,
        "the patch is for Wasmtime {MAJOR}, not {version}"
    );
    let is_empty = || fs::read_dir(folder).is_ok_and(|mut entries| entries.next().is_none());
    ensure!(
        !folder.exists() || folder.join(MARK).is_file() || is_empty(),
        "{} exists, and this command did not write it",
        folder.display()
    );

    let original = fetch(version).with_context(|| format!("cannot fetch {CRATE} {version}"))?;
    let files = patched(&original).with_context(|| format!("cannot patch {CRATE} {version}"))?;
    install(&files, folder).with_context(|| format!("cannot write {}", folder.display()))?;

    // Cargo takes a relative path from the manifest, which may not be here.
    let path = match Path::new("Cargo.toml").is_file() {
        true => folder.clone(),
        false => std::path::absolute(folder)?,
    };
    let path = serde_json::to_string(&path).context("Cargo needs a path in Unicode")?;
    let lines = format!(
        "\n# For the workspace's Cargo.toml, with wasmtime = \"={version}\". Turn the pass on\n\
         # with `config.cranelift_flag_set(\"gvn\", \"speed\")`, or \"size\".\n\
         [patch.crates-io]\n{CRATE} = {{ path = {path} }}\n"
    );
    output::print(lines.as_bytes())
}

/// The version of the crate that the project in this folder uses.
fn locked_version() -> Option<String> {
    let lock = fs::read_to_string("Cargo.lock").ok()?;
    let name = format!("name = \"{CRATE}\"");
    let next = lock.lines().skip_while(|&line| line != name).nth(1)?;
    Some(next.split('"').nth(1)?.to_owned())
}

/// Has Cargo fetch the crate, for a package that depends on nothing else.
fn fetch(version: &str) -> Result<PathBuf> {
    let scratch = tempfile::tempdir()?;
    let manifest = scratch.path().join("Cargo.toml");
    let package = format!(
        "package = {{ name = \"fetch\", edition = \"2024\" }}\nlib = {{ path = \"lib.rs\" }}\n\
         workspace = {{}}\ndependencies = {{ {CRATE} = \"={version}\" }}\n"
    );
    fs::write(&manifest, package)?;
    let output = Command::new(env::var_os("CARGO").unwrap_or("cargo".into()))
        .args(["metadata", "--quiet", "--format-version=1"])
        .arg(format!("--filter-platform={}", target_lexicon::HOST))
        .arg("--manifest-path")
        .arg(&manifest)
        .output()
        .context("cannot start `cargo`")?;
    if !output.status.success() {
        bail!("{}", String::from_utf8_lossy(&output.stderr).trim());
    }
    let metadata: serde_json::Value = serde_json::from_slice(&output.stdout)?;
    let mut packages = metadata["packages"].as_array().into_iter().flatten();
    let package = packages.find(|package| package["name"] == CRATE);
    let manifest = package.and_then(|package| package["manifest_path"].as_str());
    let folder = manifest.and_then(|manifest| Path::new(manifest).parent());
    Ok(folder.context("Cargo does not list it")?.to_owned())
}

fn patched(original: &Path) -> Result<Files> {
    let mut files = Files::new();
    for entry in WalkDir::new(original) {
        let entry = entry?;
        let path = entry.path().strip_prefix(original)?;
        let name = path.to_string_lossy().replace('\\', "/");
        // Hidden files are Cargo's records of the original.
        if entry.file_type().is_file() && !name.starts_with('.') {
            let bytes = fs::read(entry.path())?;
            let text = edits::patch(&name, &String::from_utf8_lossy(&bytes))?;
            files.insert(path.to_owned(), text.map_or(bytes, String::into_bytes));
        }
    }

    let mut pending: Vec<&DirEntry> = SOURCE.entries().iter().collect();
    while let Some(entry) = pending.pop() {
        match entry {
            DirEntry::Dir(folder) if folder.path() == "bin" => {}
            DirEntry::Dir(folder) => pending.extend(folder.entries()),
            DirEntry::File(file) => {
                let path = Path::new("clif-gvn/src").join(file.path());
                files.insert(path, file.contents().to_owned());
            }
        }
    }
    let manifest = include_str!("library.toml").replace("@VERSION@", env!("CARGO_PKG_VERSION"));
    files.insert("clif-gvn/Cargo.toml".into(), manifest.into());

    let glue = include_str!("gvn.rs.in");
    let mut hasher = DefaultHasher::new();
    (&files, glue).hash(&mut hasher);
    let build = format!("{:016x}", hasher.finish());
    files.insert("src/gvn.rs".into(), glue.replace("@BUILD@", &build).into());
    files.insert(MARK.into(), build.into());
    Ok(files)
}

/// Puts `files` in the place of `folder`, whole or not at all. If they are
/// there already it is left alone, so that Cargo does not build them again.
fn install(files: &Files, folder: &Path) -> Result<()> {
    let is_there = |(path, bytes): (&PathBuf, &Vec<u8>)| {
        fs::read(folder.join(path)).is_ok_and(|found| found == *bytes)
    };
    if files.iter().all(is_there) {
        return Ok(());
    }
    let folder = fs::canonicalize(folder).or_else(|_| std::path::absolute(folder))?;
    let parent = folder.parent().context("it has no parent folder")?;
    fs::create_dir_all(parent)?;
    let scratch = tempfile::Builder::new().prefix(MARK).tempdir_in(parent)?;
    let (new, old) = (scratch.path().join("new"), scratch.path().join("old"));
    for (path, bytes) in files {
        let path = new.join(path);
        path.parent().map(fs::create_dir_all).transpose()?;
        fs::write(path, bytes)?;
    }
    if folder.exists() {
        fs::rename(&folder, &old)?;
    }
    fs::rename(&new, &folder).inspect_err(|_| drop(fs::rename(&old, &folder)))?;
    Ok(())
}
