//! Machine code for this host, in a file that a child process can run.

use anyhow::Result;
use clap::ValueEnum;
use clif_gvn_bench::memory::MemoryConfig;
use std::fmt;
use std::path::Path;
use wasmtime::{Engine, Module};

/// How Wasmtime can stop a program that runs too long.
#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Interruption {
    None,
    /// `Config::consume_fuel`.
    Fuel,
    /// `Config::epoch_interruption`.
    Epochs,
}

impl fmt::Display for Interruption {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.to_possible_value().ok_or(fmt::Error)?.get_name())
    }
}

/// What an engine is configured with.
#[derive(Clone, Copy)]
pub struct Setup {
    pub memory: MemoryConfig,
    pub interruption: Interruption,
}

impl fmt::Display for Setup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.interruption {
            Interruption::None => write!(f, "{}", self.memory),
            interruption => write!(f, "{}, {interruption}", self.memory),
        }
    }
}

/// An engine for this host. On x86-64 it compiles for Haswell, which is what
/// sizes are measured for, and which Valgrind can run.
#[expect(unsafe_code, reason = "chooses the instructions of JIT code")]
pub fn engine(setup: Setup) -> Result<Engine> {
    let mut config = setup.memory.wasmtime_config();
    config
        .consume_fuel(setup.interruption == Interruption::Fuel)
        .epoch_interruption(setup.interruption == Interruption::Epochs);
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
