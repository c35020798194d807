//! The IR that Wasmtime, or a front end, hands to Cranelift for a program.
//!
//! A hook takes each function and leaves a lone trap for Wasmtime to compile.
//! That is quicker than parsing the IR from text, so nothing is cached.

use crate::corpus::Program;
use crate::front_end::{self, Form};
use crate::memory::MemoryConfig;
use crate::target::Target;
use anyhow::{Context as _, Result, ensure};
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::{Function, InstBuilder, TrapCode};
use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::{CodegenResult, Context};
use std::mem;
use std::sync::{Mutex, MutexGuard, PoisonError};
use target_lexicon::HOST;
use wasmtime::{Engine, OptLevel};
use wasmtime_internal_cranelift::hook;

/// A program's IR.
#[derive(Default)]
pub struct Translation {
    /// The wasm functions by index, without Wasmtime's trampolines.
    pub functions: Vec<Function>,
    /// The declared minimum of the program's smallest memory.
    pub least_memory_bytes: u64,
}

static TAKEN: Mutex<Translation> = Mutex::new(Translation {
    functions: Vec::new(),
    least_memory_bytes: 0,
});

/// Translates `program`. Calls must not overlap with any other use of Wasmtime.
pub fn translate(program: Program, memory: MemoryConfig, target: Target) -> Result<Translation> {
    if program.module.is_none() {
        return Ok(Translation {
            functions: front_end::functions(program, Form::Raw)?,
            least_memory_bytes: 0,
        });
    }
    let mut config = memory.wasmtime_config();
    config
        .cranelift_opt_level(OptLevel::None)
        .generate_address_map(false);
    // Naming x86-64 would mean bare SSE2, for which rounding becomes a call.
    if target != Target::X86_64 || HOST.to_string() != target.triple() {
        config.target(target.triple())?;
    }
    let engine = Engine::new(&config)?;
    let wasm = program.wasm()?;

    hook::set(Some(take_function));
    let outcome = engine.precompile_module(&wasm);
    hook::set(None);
    let mut translation = mem::take(&mut *taken());
    outcome
        .map_err(anyhow::Error::from)
        .with_context(|| format!("Wasmtime cannot translate {program} for {target}"))?;

    ensure!(
        !translation.functions.is_empty(),
        "{program} has no function"
    );
    translation.functions.sort_by_key(wasm_function_index);
    Ok(translation)
}

/// The number of instructions in `func`'s layout.
pub fn instruction_count(func: &Function) -> usize {
    let layout = &func.layout;
    layout.blocks().flat_map(|b| layout.block_insts(b)).count()
}

/// Wasmtime names a lone module's own functions `u0:INDEX`.
fn wasm_function_index(func: &Function) -> Option<u32> {
    let name = func.name.get_user()?;
    (name.namespace == 0).then_some(name.index)
}

fn taken() -> MutexGuard<'static, Translation> {
    TAKEN.lock().unwrap_or_else(PoisonError::into_inner)
}

fn take_function(
    ctx: &mut Context,
    isa: &dyn TargetIsa,
    least_memory_bytes: u64,
) -> CodegenResult<()> {
    if wasm_function_index(&ctx.func).is_some() {
        let stand_in = lone_trap(&ctx.func);
        let mut taken = taken();
        taken.functions.push(mem::replace(&mut ctx.func, stand_in));
        taken.least_memory_bytes = least_memory_bytes;
    }
    let compiled = ctx.compile(isa, &mut Default::default());
    compiled.map(drop).map_err(|error| error.inner)
}

/// A function with the name and signature of `like` that only traps.
fn lone_trap(like: &Function) -> Function {
    let mut func = Function::with_name_signature(like.name.clone(), like.signature.clone());
    let entry = func.dfg.make_block();
    for param in &like.signature.params {
        func.dfg.append_block_param(entry, param.value_type);
    }
    let mut cursor = FuncCursor::new(&mut func);
    cursor.insert_block(entry);
    cursor.ins().trap(TrapCode::STACK_OVERFLOW);
    func
}
