//! A small array language, compiled with and without the pass and run by JIT,
//! on a 64-bit host.
//!
//! ```text
//! cargo run --example array_language
//! ```

mod syntax;
mod translate;

use clif_gvn::Gvn;
use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::{Function, Opcode};
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{Module, default_libcall_names};
use std::error::Error;
use syntax::Program;
use translate::RawArray;

fn main() -> Result<(), Box<dyn Error>> {
    let mut flags = settings::builder();
    flags.set("opt_level", "speed")?;
    let isa = cranelift_native::builder()?.finish(settings::Flags::new(flags))?;

    let program = syntax::parse(include_str!("program.arr"))?;
    let func = translate::translate(&program, &*isa)?;

    let mut before = Context::for_function(func.clone());
    let compiled = before.compile(&*isa, &mut ControlPlane::default());
    compiled.map_err(|error| error.inner)?;

    // `Gvn::compile` stands in for `Context::compile`. Nothing else changes.
    let mut gvn = Gvn::default();
    let mut after = Context::for_function(func);
    let compiled = gvn.compile(&mut after, &*isa, &mut ControlPlane::default());
    compiled.map_err(|error| error.inner)?;

    let expected = report("opt_level=speed", &program, &before, &isa)?;
    let actual = report("with clif-gvn", &program, &after, &isa)?;
    assert_eq!(actual, expected, "the pass changed the result");
    Ok(())
}

/// Runs the compiled program, prints a line about it, and gives its result.
fn report(
    title: &str,
    program: &Program,
    ctx: &Context,
    isa: &OwnedTargetIsa,
) -> Result<u64, Box<dyn Error>> {
    let code = ctx.compiled_code().ok_or("not compiled")?;
    let (bytes, alignment) = (code.code_buffer(), code.buffer.alignment.into());
    let mut module = JITModule::new(JITBuilder::with_isa(isa.clone(), default_libcall_names()));
    let id = module.declare_anonymous_function(&ctx.func.signature)?;
    // A program calls nothing, so it has no relocations.
    module.define_function_bytes(id, alignment, bytes, &[])?;
    module.finalize_definitions()?;

    let result = execute(program, module.get_finalized_function(id));
    let checks = count(&ctx.func, &[Opcode::Trapz, Opcode::Trapnz]);
    let loads = count(&ctx.func, &[Opcode::Load]);
    let bytes = bytes.len();
    println!("{title:<16} result {result}, {bytes} bytes, {checks} bounds checks, {loads} loads");
    Ok(result)
}

#[expect(unsafe_code, reason = "runs JIT code")]
fn execute(program: &Program, code: *const u8) -> u64 {
    let lengths = program.arrays.iter().map(|&(_, length)| length);
    let mut storage: Vec<Vec<u64>> = lengths.map(|length| vec![0; length]).collect();
    let raw = |array: &mut Vec<u64>| RawArray {
        elements: array.as_mut_ptr(),
        length: array.len() as u64,
    };
    let arrays: Vec<RawArray> = storage.iter_mut().map(raw).collect();
    // SAFETY: `translate` gave the code this signature, and it checks each subscript.
    let entry: extern "C" fn(*const RawArray) -> u64 = unsafe { std::mem::transmute(code) };
    entry(arrays.as_ptr())
}

fn count(func: &Function, opcodes: &[Opcode]) -> usize {
    let layout = &func.layout;
    let insts = layout.blocks().flat_map(|block| layout.block_insts(block));
    insts
        .filter(|&inst| opcodes.contains(&func.dfg.insts[inst].opcode()))
        .count()
}
