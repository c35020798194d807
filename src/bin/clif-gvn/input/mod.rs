//! Turns paths into the texts to work on.

mod encoding;
pub mod limits;
mod older;
mod parse;
#[cfg(feature = "wasm")]
mod wasm;

pub use encoding::Encoding;
pub use parse::{ClifFile, Entry};

use crate::output;
use crate::target::Target;
use anyhow::{Context, Result, bail, ensure};
use clif_gvn::BoundPromise;
use cranelift_codegen::ir::Type;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Once};
use tempfile::TempDir;
use walkdir::{DirEntry, WalkDir};

const WASM_MAGIC: &[u8] = b"\0asm";

/// How far into a file to look for the start of WebAssembly text.
const WAT_PREAMBLE_BYTES: u64 = 4096;

/// How many errors are printed when many inputs are bad.
const ERRORS_SHOWN: usize = 20;

#[derive(clap::Args)]
pub struct InputArgs {
    /// CLIF files, folders of them, WebAssembly (`.wasm` or `.wat`), or `-` for standard input
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,

    /// How a `.wasm` module's memory accesses are kept in bounds
    #[cfg(feature = "wasm")]
    #[arg(long, value_enum, default_value_t)]
    memory: wasm::Memory,

    /// Do not derive a bound promise from a `.wasm` module's memories
    #[cfg(feature = "wasm")]
    #[arg(long)]
    no_derived_bound: bool,

    /// Save the input's CLIF, as it is before the pass, in FILE
    #[cfg(feature = "wasm")]
    #[arg(long, value_name = "FILE")]
    save_clif: Option<PathBuf>,
}

impl InputArgs {
    /// Every CLIF text that the paths stand for, in order.
    pub fn sources(&self, target: &Target) -> Result<Vec<Source>> {
        let mut sources = Vec::new();
        for source in find_for(&self.paths, target)? {
            if source.is_wasm()? {
                let functions = self.translate(&source, target);
                sources.extend(functions.with_context(|| source.name.clone())?);
            } else {
                sources.push(source);
            }
        }
        #[cfg(feature = "wasm")]
        if let Some(path) = &self.save_clif {
            self.check_not_overwritten(path)?;
            let texts = sources.iter().map(|source| Ok(source.text()?.0));
            output::write(
                path,
                texts.collect::<Result<Vec<_>>>()?.join("\n").as_bytes(),
            )?;
        }
        Ok(sources)
    }

    #[cfg(feature = "wasm")]
    fn translate(&self, module: &Source, target: &Target) -> Result<Vec<Source>> {
        wasm::translate(module, target, self.memory, !self.no_derived_bound)
    }

    #[cfg(not(feature = "wasm"))]
    fn translate(&self, _: &Source, _: &Target) -> Result<Vec<Source>> {
        bail!("this is WebAssembly; to read it, build with `--features wasm`")
    }

    /// Refuses to let a report take the place of one of its inputs.
    pub fn check_not_overwritten(&self, destination: &Path) -> Result<()> {
        let Ok(real) = fs::canonicalize(destination) else {
            return Ok(());
        };
        let is_input = |path: &PathBuf| {
            fs::canonicalize(path).is_ok_and(|path| {
                real.is_file() && (path == real || real.starts_with(path) && is_clif(&real))
            })
        };
        ensure!(
            !self.paths.iter().any(is_input),
            "cannot write {}: it is one of the inputs",
            destination.display()
        );
        Ok(())
    }

    /// Prints the errors among `results`, or else gives all their functions.
    pub fn gather<T>(&self, results: Vec<Result<Vec<Result<T>>>>) -> Result<Vec<T>> {
        let (mut functions, mut errors) = (Vec::new(), Vec::new());
        for file in results {
            for result in file.unwrap_or_else(|error| vec![Err(error)]) {
                match result {
                    Ok(function) => functions.push(function),
                    Err(error) => errors.push(error),
                }
            }
        }
        if errors.len() > 1 {
            for error in errors.iter().take(ERRORS_SHOWN) {
                output::diagnose("error", format_args!("{error:#}"));
            }
            bail!("{} errors in all; nothing was written", errors.len());
        }
        if let Some(error) = errors.pop() {
            return Err(error);
        }
        let names: Vec<String> = self.paths.iter().map(|path| name_of(path)).collect();
        ensure!(!functions.is_empty(), "{}: no functions", names.join(", "));
        Ok(functions)
    }
}

/// One input. A file is read only when its turn comes.
pub struct Source {
    /// What messages call it.
    pub name: String,
    /// Its size in bytes.
    pub size: u64,
    /// What the WebAssembly module that it came from implies.
    pub promise: Option<BoundPromise>,
    content: Content,
    /// The pointer type of `--target`, which older files need.
    pointer: Option<Type>,
    /// The warning about older syntax, however often the text is read.
    warning: Once,
}

enum Content {
    File {
        path: PathBuf,
        /// Keeps a temporary file's folder alive.
        _folder: Option<Arc<TempDir>>,
    },
    /// A stream, which can be read only once.
    Bytes(Vec<u8>),
}

impl Source {
    fn new(name: String, size: u64, content: Content) -> Self {
        Self {
            name,
            size,
            promise: None,
            content,
            pointer: None,
            warning: Once::new(),
        }
    }

    fn file(name: String, path: PathBuf, folder: Option<Arc<TempDir>>) -> Result<Self> {
        let size = fs::metadata(&path).with_context(|| name.clone())?.len();
        limits::check_file_size(&name, size)?;
        let _folder = folder;
        Ok(Self::new(name, size, Content::File { path, _folder }))
    }

    fn stream(name: String, stream: impl Read) -> Result<Self> {
        let mut bytes = Vec::new();
        let read = stream
            .take(limits::MAX_FILE_BYTES + 1)
            .read_to_end(&mut bytes);
        let size = read.with_context(|| name.clone())? as u64;
        limits::check_file_size(&name, size)?;
        Ok(Self::new(name, size, Content::Bytes(bytes)))
    }

    /// The text in today's syntax, line for line, and how it was saved.
    pub fn text(&self) -> Result<(String, Encoding)> {
        let (text, encoding) = self.original_text()?;
        limits::check_numbers(&self.name, &text)?;
        let Some(respelled) = older::respell(&self.name, &text, self.pointer)? else {
            return Ok((text, encoding));
        };
        (self.warning).call_once(|| output::diagnose("warning", &respelled.warning));
        Ok((respelled.text, encoding))
    }

    /// The text as the user wrote it, and how it was saved.
    pub fn original_text(&self) -> Result<(String, Encoding)> {
        let bytes = self.start(self.size)?;
        encoding::decode(&bytes).with_context(|| self.name.clone())
    }

    /// Replaces the file's contents.
    pub fn rewrite(&self, bytes: &[u8]) -> Result<()> {
        match &self.content {
            Content::File { path, .. } => output::write(path, bytes),
            Content::Bytes(_) => bail!("{}: only a file can be rewritten", self.name),
        }
    }

    fn is_wasm(&self) -> Result<bool> {
        let start = self.start(WAT_PREAMBLE_BYTES)?;
        // CLIF never starts with a parenthesis, and both have comments that start with `;`.
        let text = String::from_utf8_lossy(&start);
        let mut lines = text.trim_start_matches('\u{feff}').lines().map(str::trim);
        let first = lines.find(|line| !line.is_empty() && !line.starts_with(';'));
        Ok(start.starts_with(WASM_MAGIC)
            || self.name.ends_with(".wat")
            || first.is_some_and(|line| line.starts_with('(')))
    }

    /// At most the first `limit` bytes.
    fn start(&self, limit: u64) -> Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(limit as usize);
        match &self.content {
            Content::File { path, .. } => {
                File::open(path).and_then(|file| file.take(limit).read_to_end(&mut bytes))
            }
            Content::Bytes(all) => all.take(limit).read_to_end(&mut bytes),
        }
        .with_context(|| self.name.clone())?;
        Ok(bytes)
    }
}

/// The files at `paths`, with each folder replaced by the `.clif` files under it.
pub fn find(paths: &[PathBuf]) -> Result<Vec<Source>> {
    let mut sources = Vec::new();
    for path in paths {
        let name = name_of(path);
        if output::is_dash(path) {
            sources.push(Source::stream(name, io::stdin())?);
        } else if path.is_dir() {
            sources.extend(walk(path)?);
        } else if path.is_file() {
            sources.push(Source::file(name, path.clone(), None)?);
        } else {
            let pipe = File::open(path).with_context(|| name.clone())?;
            sources.push(Source::stream(name, pipe)?);
        }
    }
    Ok(sources)
}

/// The same, to be read for `target` if they come from an older Cranelift.
pub fn find_for(paths: &[PathBuf], target: &Target) -> Result<Vec<Source>> {
    let mut sources = find(paths)?;
    let pointer = target.chosen_pointer();
    (sources.iter_mut()).for_each(|source| source.pointer = pointer);
    Ok(sources)
}

fn walk(folder: &Path) -> Result<Vec<Source>> {
    let is_hidden = |entry: &DirEntry| entry.file_name().as_encoded_bytes().starts_with(b".");
    let entries = WalkDir::new(folder).sort_by_file_name().into_iter();
    let mut sources = Vec::new();
    for entry in entries.filter_entry(|entry| entry.depth() == 0 || !is_hidden(entry)) {
        let path = entry?.into_path();
        if is_clif(&path) && !path.is_dir() {
            sources.push(Source::file(name_of(&path), path, None)?);
        }
    }
    ensure!(
        !sources.is_empty(),
        "{}: no .clif files in this folder",
        folder.display()
    );
    Ok(sources)
}

fn is_clif(path: &Path) -> bool {
    path.extension()
        .is_some_and(|extension| extension.eq_ignore_ascii_case("clif"))
}

fn name_of(path: &Path) -> String {
    if output::is_dash(path) {
        "<stdin>".to_owned()
    } else {
        output::one_line(&path.to_string_lossy())
    }
}
