//! Runs one script in this process.

use crate::setup::Setup;
use crate::suites::Script;
use anyhow::Result;
use clif_gvn_bench::memory::MemoryConfig;
use clif_gvn_bench::target::Target;
use wasmtime::Engine;
use wasmtime_wast::{Async, SpectestConfig, WastContext};

/// Runs `script` up to its first failure, with Cranelift's verifier on.
pub fn run(script: &Script, memory: MemoryConfig, setup: Setup, on_pulley: bool) -> Result<()> {
    let mut config = memory.wasmtime_config();
    if on_pulley {
        config.target(Target::Pulley.triple())?;
    }
    setup.apply(&mut config);
    config.cranelift_debug_verifier(true);
    script.set_features(&mut config);

    let mut context = WastContext::new(&Engine::new(&config)?, Async::No, |_| {});
    context.ignore_error_messages(true).generate_dwarf(false);
    context.register_spectest(&SpectestConfig {
        use_shared_memory: true,
        suppress_prints: true,
    })?;
    Ok(context.run_wast(&script.path, script.text.as_bytes())?)
}
