//! Machine code for this host, in a file that a child process can run.

use anyhow::Result;
use clif_gvn_bench::memory::MemoryConfig;
use std::path::Path;
use wasmtime::{Engine, Module};

/// An engine for this host. On x86-64 it compiles for Haswell, which is what
/// sizes are measured for, and which Valgrind can run.
#[expect(unsafe_code, reason = "chooses the instructions of JIT code")]
pub fn engine(memory: MemoryConfig) -> Result<Engine> {
    let mut config = memory.wasmtime_config();
    if cfg!(target_arch = "x86_64") {
        config.target(&target_lexicon::HOST.to_string())?;
        // SAFETY: Wasmtime refuses to load code for extensions that the host lacks.
        unsafe { config.cranelift_flag_enable("haswell") };
    }
    Ok(Engine::new(&config)?)
}

/// Loads what `Engine::precompile_module` made.
#[expect(unsafe_code, reason = "loads JIT code")]
pub fn load(engine: &Engine, path: &Path) -> Result<Module> {
    // SAFETY: this program wrote the file, in a private folder, and never changes it.
    Ok(unsafe { Module::deserialize_file(engine, path) }?)
}
