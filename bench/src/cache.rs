//! Files that are slow to make, kept in the build folder between runs.

use anyhow::{Context, Result};
use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::Write;
use std::path::{Path, PathBuf};

/// The contents of the cached file `name`, made by `make` if it is absent.
///
/// `key` must cover everything that the contents depend on.
pub fn get(name: &str, key: impl Hash, make: impl FnOnce() -> Result<Vec<u8>>) -> Result<Vec<u8>> {
    let path = file(name, key, make)?;
    fs::read(&path).with_context(|| format!("cannot read {}", path.display()))
}

/// Like [`get`], but gives the file's path.
pub fn file(name: &str, key: impl Hash, make: impl FnOnce() -> Result<Vec<u8>>) -> Result<PathBuf> {
    let mut hasher = DefaultHasher::new();
    key.hash(&mut hasher);
    let path = folder()?.join(format!("{:016x}-{name}", hasher.finish()));
    if !path.exists() {
        write_whole(&path, &make()?)?;
    }
    Ok(path)
}

/// Writes `path` completely or not at all, and makes its folder.
pub fn write_whole(path: &Path, contents: &[u8]) -> Result<()> {
    let write = || -> Result<()> {
        let folder = path.parent().context("it has no folder")?;
        fs::create_dir_all(folder)?;
        let mut file = tempfile::NamedTempFile::new_in(folder)?;
        file.write_all(contents)?;
        file.persist(path)?;
        Ok(())
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}

/// `cache`, beside the `release` folder that this program was built in.
fn folder() -> Result<PathBuf> {
    let program = std::env::current_exe()?;
    let build_folder = program.ancestors().nth(3);
    Ok(build_folder
        .context("this program is not in a build folder")?
        .join("cache"))
}
