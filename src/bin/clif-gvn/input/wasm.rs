//! Has Wasmtime translate a WebAssembly module to CLIF.

use super::Source;
use crate::target::{self, Target};
use crate::{output, panics};
use anyhow::{Context, Result, ensure};
use clif_gvn::BoundPromise;
use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::settings::{self, Flags};
use std::fs;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;
use wasmparser::{MemoryType, Parser, Payload, TypeRef};
use wasmtime::{Config, Engine, OptLevel};

/// How the file of each of the module's own functions starts. Trampolines and
/// builtins have other names.
const FUNCTION_FILE: &str = "wasm[0]--function[";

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

/// One source for each function that `module` defines, in the module's order.
pub fn translate(
    module: &Source,
    target: &Target,
    memory: Memory,
    derive_bound: bool,
) -> Result<Vec<Source>> {
    let bytes = module.start(module.size)?;
    ensure!(
        !Parser::is_component(&bytes),
        "this is a WebAssembly component; only core modules are supported"
    );
    let isa = target.isa(&Flags::new(settings::builder()))?;
    let folder = Arc::new(tempfile::tempdir().context("cannot make a temporary folder")?);

    let progress = output::progress(1).with_message(format!("translating {}", module.name));
    progress.set_position(0);
    progress.enable_steady_tick(Duration::from_millis(250));
    panics::catch("Wasmtime", || {
        let engine = Engine::new(&config(&*isa, memory, folder.path())?)?;
        Ok(engine.precompile_module(&bytes)?)
    })?;
    let promise = bound_promise(&bytes, &*isa)?.filter(|_| derive_bound);

    let mut functions = Vec::new();
    for entry in fs::read_dir(folder.path())? {
        let path = entry?.path();
        if let Some(index) = function_index(&path) {
            let mut source = Source::file(module.name.clone(), path, Some(folder.clone()))?;
            source.promise = promise.clone();
            functions.push((index, source));
        }
    }
    functions.sort_by_key(|&(index, _)| index);
    Ok(functions.into_iter().map(|(_, source)| source).collect())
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

fn function_index(path: &Path) -> Option<u32> {
    let rest = path.file_name()?.to_str()?.strip_prefix(FUNCTION_FILE)?;
    rest.split_once(']')?.0.parse().ok()
}

/// No memory is ever shorter than its declared minimum, and none shrinks.
///
/// The lengths of all memories, defined or imported, share one region, so the
/// promise is the least of the minimums. The length of the GC heap is in a
/// region of `VMStoreContext`, and is not covered.
fn bound_promise(module: &[u8], isa: &dyn TargetIsa) -> Result<Option<BoundPromise>> {
    let mut memories = Vec::new();
    for payload in Parser::new(0).parse_all(module) {
        match payload? {
            Payload::ImportSection(imports) => {
                for import in imports.into_imports() {
                    if let TypeRef::Memory(memory) = import?.ty {
                        memories.push(memory);
                    }
                }
            }
            Payload::MemorySection(section) => {
                for memory in section {
                    memories.push(memory?);
                }
            }
            _ => {}
        }
    }
    let minimum_bytes = |memory: &MemoryType| {
        let page_bytes = 1 << memory.page_size_log2.unwrap_or(16);
        memory.initial.saturating_mul(page_bytes)
    };
    // The length follows the base pointer.
    let region = format!("VMMemoryDefinition+{:#x}", isa.pointer_bytes());
    let least = memories.iter().map(minimum_bytes).min();
    Ok(least.map(|bytes| BoundPromise::new(region, bytes)))
}
