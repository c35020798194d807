//! Lets the embedder stand in for `Context::compile`.

use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::print_errors::pretty_error;
use cranelift_codegen::{CodegenResult, CompiledCode, Context};
use std::sync::RwLock;
use wasmtime_environ::{CompileError, Module};

/// Compiles the context's function and leaves the code in the context.
///
/// Every linear memory that the function can reach is at least
/// `least_memory_bytes` long.
pub type Hook = fn(&mut Context, &dyn TargetIsa, least_memory_bytes: u64) -> CodegenResult<()>;

static HOOK: RwLock<Option<Hook>> = RwLock::new(None);

/// Sets the hook for the whole process. `None` gives stock Wasmtime.
pub fn set(hook: Option<Hook>) {
    *HOOK.write().unwrap() = hook;
}

/// The declared minimum of the module's smallest memory, defined or imported.
pub(crate) fn least_memory_bytes(module: &Module) -> u64 {
    let sizes = module.memories.values().map(|m| m.minimum_byte_size());
    sizes.map(|size| size.unwrap_or(0)).min().unwrap_or(0)
}

/// Runs the hook, if one is set.
pub(crate) fn compile(
    context: &mut Context,
    isa: &dyn TargetIsa,
    least_memory_bytes: u64,
) -> Option<Result<CompiledCode, CompileError>> {
    let hook = (*HOOK.read().unwrap())?;
    let outcome = match hook(context, isa, least_memory_bytes) {
        Ok(()) => context
            .take_compiled_code()
            .ok_or_else(|| "the hook left no code".to_string()),
        Err(error) => Err(pretty_error(&context.func, error)),
    };
    Some(outcome.map_err(CompileError::Codegen))
}
