//! Has Wasmtime translate a WebAssembly module or component to CLIF.

use super::{Source, WASM_MAGIC};
use crate::target::{self, Target};
use crate::{output, panics};
use anyhow::{Context, Result};
use clif_gvn::BoundPromise;
use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::settings::{self, Flags};
use std::collections::BTreeMap;
use std::fs;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;
use wasmparser::{
    CustomSectionReader, Encoding, KnownCustom, MemoryType, Name, Parser, Payload, TypeRef,
};
use wasmtime::{Config, Engine, OptLevel};

#[derive(Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Memory {
    /// Guard pages and no bounds checks, as Wasmtime does by default
    #[default]
    Guarded,
    /// A branch to a trap before each access
    Checked,
    /// A `select_spectre_guard` before each access
    Spectre,
}

/// One source for each function that a module, or the modules of a component, define, in order.
pub fn translate(
    input: &Source,
    target: &Target,
    memory: Memory,
    derive_bound: bool,
) -> Result<Vec<Source>> {
    let mut bytes = input.start(input.size)?;
    if !bytes.starts_with(WASM_MAGIC) {
        let (text, _) = input.original_text()?;
        bytes = wat::Parser::new().parse_str(Some(Path::new(&input.name)), text)?;
    }
    let outline = Outline::read(&bytes)?;
    let stand_in = outline.hide_slashes(&mut bytes);
    let isa = target.isa(&Flags::new(settings::builder()))?;
    let folder = Arc::new(tempfile::tempdir().context("cannot make a temporary folder")?);

    let progress = output::progress(1).with_message(format!("translating {}", input.name));
    progress.set_position(0);
    progress.enable_steady_tick(Duration::from_millis(250));
    panics::catch("Wasmtime", || {
        let engine = Engine::new(&config(&*isa, memory, folder.path())?)?;
        Ok(match Parser::is_component(&bytes) {
            true => engine.precompile_component(&bytes)?,
            false => engine.precompile_module(&bytes)?,
        })
    })?;

    // The length of a memory follows its base pointer.
    let region = format!("VMMemoryDefinition+{:#x}", isa.pointer_bytes());
    let mut functions = BTreeMap::new();
    for entry in fs::read_dir(folder.path())? {
        let path = entry?.path();
        // Wasmtime's adapters between modules are numbered after the component's own.
        if let Some((module, index)) = function_index(&path)
            && let Some(least) = outline.least_memory_bytes.get(module)
        {
            if let Some(stand_in) = stand_in {
                restore_slashes(&path, stand_in)?;
            }
            let mut source = Source::file(input.name.clone(), path, Some(folder.clone()))?;
            let least = least.filter(|_| derive_bound);
            source.promise = least.map(|bytes| BoundPromise::new(&region, bytes));
            functions.insert((module, index), source);
        }
    }
    Ok(functions.into_values().collect())
}

fn config(isa: &dyn TargetIsa, memory: Memory, folder: &Path) -> Result<Config> {
    let mut config = Config::new();
    config
        .cranelift_opt_level(OptLevel::None)
        .emit_clif(folder)
        .wasm_custom_page_sizes(true)
        .wasm_wide_arithmetic(true);
    if !translates_like_host(isa) {
        config.target(&isa.triple().to_string())?;
    }
    if memory != Memory::Guarded {
        config.memory_reservation(0).memory_guard_size(0);
    }
    if memory == Memory::Checked {
        config.signals_based_traps(false);
    }
    Ok(config)
}

/// Wasmtime picks a few instructions by CPU feature, and its safe interface
/// offers either the host's features or a target's baseline.
fn translates_like_host(isa: &dyn TargetIsa) -> bool {
    let traits = |isa: &dyn TargetIsa| {
        let features = [
            isa.has_round(),
            isa.has_native_fma(),
            isa.has_x86_pshufb_lowering(),
        ];
        (isa.name(), isa.default_call_conv(), features)
    };
    let host = target::host().and_then(|host| Ok(host.finish(isa.flags().clone())?));
    host.is_ok_and(|host| traits(&*host) == traits(isa))
}

/// The module and the function that a file is for. Trampolines and builtins have other names.
fn function_index(path: &Path) -> Option<(usize, u32)> {
    let name = path.file_name()?.to_str()?.strip_prefix("wasm[")?;
    let (module, rest) = name.split_once("]--function[")?;
    Some((module.parse().ok()?, rest.split_once(']')?.0.parse().ok()?))
}

/// Undoes [`Outline::hide_slashes`] in the function's name, which is on the first line.
fn restore_slashes(path: &Path, stand_in: char) -> Result<()> {
    let text = fs::read_to_string(path)?;
    let (banner, rest) = text.split_once('\n').unwrap_or_default();
    if banner.contains(stand_in) {
        fs::write(path, format!("{}\n{rest}", banner.replace(stand_in, "/")))?;
    }
    Ok(())
}

/// What we need to know of a module or a component.
#[derive(Default)]
struct Outline {
    /// For each module, the least declared size of a memory that it defines or imports.
    ///
    /// No memory is ever shorter than that, and none shrinks. The lengths of all
    /// share one region. That of the GC heap is in another, and is not covered.
    least_memory_bytes: Vec<Option<u64>>,
    /// Where the names of functions stand.
    names: Vec<Range<usize>>,
}

impl Outline {
    fn read(bytes: &[u8]) -> Result<Self> {
        let mut outline = Self::default();
        for payload in Parser::new(0).parse_all(bytes) {
            match payload? {
                Payload::Version {
                    encoding: Encoding::Module,
                    ..
                } => outline.least_memory_bytes.push(None),
                Payload::ImportSection(imports) => {
                    for import in imports.into_imports() {
                        if let TypeRef::Memory(memory) = import?.ty {
                            outline.add_memory(memory);
                        }
                    }
                }
                Payload::MemorySection(section) => {
                    for memory in section {
                        outline.add_memory(memory?);
                    }
                }
                Payload::CustomSection(section) => outline.add_names(&section, bytes),
                _ => {}
            }
        }
        Ok(outline)
    }

    fn add_memory(&mut self, memory: MemoryType) {
        let page_bytes = 1u64.unbounded_shl(memory.page_size_log2.unwrap_or(16));
        let bytes = memory.initial.saturating_mul(page_bytes);
        if let Some(least) = self.least_memory_bytes.last_mut() {
            *least = Some(least.map_or(bytes, |least| least.min(bytes)));
        }
    }

    /// Like Wasmtime, this reads a damaged section as far as it can.
    fn add_names(&mut self, section: &CustomSectionReader, bytes: &[u8]) {
        let KnownCustom::Name(subsections) = section.as_known() else {
            return;
        };
        for subsection in subsections.map_while(Result::ok) {
            if let Name::Function(names) = subsection {
                for naming in names.into_iter().map_while(Result::ok) {
                    let start = naming.name.as_ptr().addr() - bytes.as_ptr().addr();
                    self.names.push(start..start + naming.name.len());
                }
            }
        }
    }

    /// Wasmtime names a file after each function, and panics if a `/` makes that
    /// a path. This replaces each by another character, and gives it if no name had it.
    fn hide_slashes(&self, bytes: &mut [u8]) -> Option<char> {
        let places = || self.names.iter().cloned().flatten();
        let is_used = |byte| places().any(|at| bytes[at] == byte);
        if !is_used(b'/') {
            return None;
        }
        let unused = b"~^`!&'=+%$".iter().copied().find(|&byte| !is_used(byte));
        for at in places() {
            if bytes[at] == b'/' {
                bytes[at] = unused.unwrap_or(b'_');
            }
        }
        unused.map(char::from)
    }
}
