//! Pairs each function of the input with one of `--against`.

use crate::input::{self, ClifFile, Source};
use crate::target::Target;
use anyhow::{Context, Result, ensure};
use cranelift_codegen::ir::Function;
use cranelift_codegen::settings::FlagsOrIsa;
use std::collections::{BTreeMap, VecDeque};
use std::path::Path;

/// For each input file, what each of its functions became, or why there is no such function.
pub struct Counterparts(Vec<Vec<Result<Function, String>>>);

impl Counterparts {
    /// Functions pair by name, and those that share a name in their order.
    pub fn read(path: &Path, before: &[Source], target: &Target) -> Result<Self> {
        let mut by_name = BTreeMap::<String, VecDeque<Function>>::new();
        for source in input::find(&[path.to_owned()])? {
            let (text, _) = source.text()?;
            let file = ClifFile::parse(&source.name, &text)?;
            let flags = target.flags(&file.flags)?;
            for entry in &file.parsed.functions {
                file.verify(entry, FlagsOrIsa::from(&flags))?;
                let name = entry.0.name.to_string();
                by_name.entry(name).or_default().push_back(entry.0.clone());
            }
        }
        ensure!(!by_name.is_empty(), "{}: no functions", path.display());
        let mut files = Vec::new();
        for source in before {
            let (text, _) = source.text()?;
            let file = ClifFile::parse(&source.name, &text)?;
            let pairs = file.parsed.functions.iter().map(|entry| {
                let namesakes = by_name.get_mut(&entry.0.name.to_string());
                namesakes.and_then(VecDeque::pop_front).ok_or_else(|| {
                    format!(
                        "{} has no counterpart in {}",
                        file.place_of(entry),
                        path.display()
                    )
                })
            });
            files.push(pairs.collect());
        }
        Ok(Self(files))
    }

    pub fn get(&self, file: usize, function: usize) -> Result<&Function> {
        let found = self.0[file]
            .get(function)
            .context("an input changed while it was read")?;
        found.as_ref().map_err(|why| anyhow::anyhow!("{why}"))
    }
}
