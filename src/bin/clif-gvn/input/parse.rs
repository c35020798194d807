//! Parses and verifies CLIF, with errors that name the file and the line.

use crate::target::{self, Target};
use crate::{output, panics, verify};
use anyhow::{Context, Result, anyhow, bail};
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::{OwnedTargetIsa, TargetIsa};
use cranelift_codegen::settings::{Flags, FlagsOrIsa};
use cranelift_reader::{Details, IsaSpec, ParseOptions, ParseResult, TestFile, parse_test};
use std::sync::OnceLock;

/// What Wasmtime writes above each function that it emits.
const WASMTIME_BANNER: &str = ";; Intermediate Representation of function <";

/// Settings that Wasmtime's IR relies on, and that its files do not state.
const WASMTIME_SETTINGS: &[&str] = &["preserve_frame_pointers", "enable_multi_ret_implicit_sret"];

/// The most of a source line that an error quotes.
const QUOTED_CHARS: usize = 120;

/// A parsed file.
pub struct ClifFile<'a> {
    pub name: &'a str,
    pub parsed: TestFile<'a>,
    /// The shared settings that the file asks for.
    pub flags: Flags,
    text: &'a str,
    /// The offset in `text` of each line, worked out when first needed.
    line_starts: OnceLock<Vec<usize>>,
}

/// A function, and where its parts stand in the file.
pub type Entry<'a> = (Function, Details<'a>);

impl<'a> ClifFile<'a> {
    /// Parses what [`Source::text`](super::Source::text) gave.
    pub fn parse(name: &'a str, text: &'a str) -> Result<Self> {
        let parsed = match read(text) {
            Ok(Ok(parsed)) => parsed,
            Ok(Err(error)) => {
                let line = error.location.line_number;
                let (line, message) = stray_character(text, line).unwrap_or((line, error.message));
                bail!(at(name, text, line, &message))
            }
            Err(panic) => bail!(at(name, text, line_of_panic(text), &panic.to_string())),
        };
        let flags = match &parsed.isa_spec {
            IsaSpec::None(flags) => flags,
            IsaSpec::Some(isas) => isas[0].flags(),
        };
        let flags = match text.contains(WASMTIME_BANNER) {
            true => target::amend_flags(flags, WASMTIME_SETTINGS)?,
            false => flags.clone(),
        };
        Ok(Self {
            name,
            parsed,
            flags,
            text,
            line_starts: OnceLock::new(),
        })
    }

    /// The file's `target` lines.
    pub fn targets(&self) -> &[OwnedTargetIsa] {
        match &self.parsed.isa_spec {
            IsaSpec::None(_) => &[],
            IsaSpec::Some(isas) => isas,
        }
    }

    /// Pulley checks the stack itself and cannot compile a `stack_limit`. Drops
    /// the limit from Wasmtime's IR, as Wasmtime does when that is its target.
    pub fn fit_to(&mut self, isa: &dyn TargetIsa) {
        if isa.name().starts_with("pulley") && self.text.contains(WASMTIME_BANNER) {
            for (func, _) in &mut self.parsed.functions {
                func.stack_limit = None;
            }
        }
    }

    /// Warns when the host stands in for the machines that the file names.
    pub fn warn_if_foreign(&self, target: &Target, isa: &dyn TargetIsa) {
        let differs = |own: &OwnedTargetIsa| own.name() != isa.name();
        if let [own, ..] = self.targets()
            && !target.explicit
            && self.targets().iter().all(differs)
        {
            let (name, own) = (self.name, own.triple().architecture);
            let message = format!("{name} is for {own}; compiling for the host without --target");
            output::diagnose("warning", message);
        }
    }

    /// The number of the line that holds `part`, which is a slice of the file's text.
    pub fn line_of(&self, part: &str) -> usize {
        let offset = part
            .as_ptr()
            .addr()
            .saturating_sub(self.text.as_ptr().addr());
        self.line_starts().partition_point(|&start| start <= offset)
    }

    /// The lines from number `first` on, with their numbers.
    pub fn lines_from(&self, first: usize) -> impl Iterator<Item = (usize, &'a str)> + use<'a> {
        (first..).zip(self.text[self.line_starts()[first - 1]..].lines())
    }

    fn line_starts(&self) -> &[usize] {
        self.line_starts.get_or_init(|| {
            let later = self.text.match_indices('\n').map(|(end, _)| end + 1);
            [0].into_iter().chain(later).collect()
        })
    }

    /// What to call a function in a report: Wasmtime's symbol, if the line above gives one.
    pub fn name_of(&self, (func, details): &Entry) -> String {
        let above = details.location.line_number.saturating_sub(1).max(1);
        let symbol = (self.lines_from(above).next()).and_then(|(_, line)| {
            line.trim()
                .strip_prefix(WASMTIME_BANNER)?
                .strip_suffix(">:")
        });
        symbol.map_or_else(|| func.name.to_string(), output::one_line)
    }

    /// `FILE:LINE: FUNCTION`, to put before a message.
    pub fn place_of(&self, entry: &Entry) -> String {
        let line = entry.1.location.line_number;
        format!("{}:{line}: {}", self.name, self.name_of(entry))
    }

    /// Holds a function to Cranelift's verifier.
    pub fn verify(&self, entry: &Entry, flags: FlagsOrIsa) -> Result<()> {
        let (func, details) = entry;
        if func.layout.entry_block().is_none() {
            bail!("{}: the function has no blocks", self.place_of(entry));
        }
        let verdict = verify::first_error(func, flags);
        let Some(error) = verdict.with_context(|| self.place_of(entry))? else {
            return Ok(());
        };
        let location = details.map.location(error.location);
        Err(anyhow!(
            "{}:{}: {} fails the verifier: {error}",
            self.name,
            location.unwrap_or(details.location).line_number,
            self.name_of(entry),
        ))
    }
}

/// The outer error is a panic, and the inner one a syntax error.
fn read(text: &str) -> Result<ParseResult<TestFile<'_>>> {
    let options = ParseOptions {
        unwind_info: true,
        ..ParseOptions::default()
    };
    panics::catch("Cranelift's parser", || Ok(parse_test(text, options)))
}

/// A panic names no line, so look for the shortest start of the file that causes it.
fn line_of_panic(text: &str) -> usize {
    let ends: Vec<usize> = text.match_indices('\n').map(|(end, _)| end).collect();
    ends.partition_point(|&end| read(&text[..end]).is_ok()) + 1
}

/// The reader steps over a character that it does not know, and complains
/// lines later. This finds the first such character up to line `last`.
fn stray_character(text: &str, last: usize) -> Option<(usize, String)> {
    let is_known = |c: char| {
        c.is_ascii_alphanumeric() || c.is_ascii_whitespace() || "_(){}[]<>,.:=!+*-%#@".contains(c)
    };
    (1..=last).zip(text.lines()).find_map(|(number, line)| {
        let code = line.split([';', '"']).next()?;
        let stray = code.chars().find(|&c| !is_known(c))?;
        let message = format!("invalid character {stray:?} (U+{:04X})", u32::from(stray));
        // The options of a `test` line are free text.
        (!code.trim_start().starts_with("test ")).then_some((number, message))
    })
}

/// `message` with its place, and the line that it is about.
pub(super) fn at(name: &str, text: &str, line: usize, message: &str) -> String {
    let line = line.max(1);
    let source = text.lines().nth(line - 1).unwrap_or_default();
    let quoted: String = source.trim().chars().take(QUOTED_CHARS).collect();
    format!(
        "{name}:{line}: {message}\n    {}",
        output::one_line(&quoted)
    )
}
