//! Adds the pass to a JIT with one line, under options from the environment.
//!
//! ```text
//! cargo run --features jit --example module
//! GVN=off cargo run --features jit --example module
//! ```

use clif_gvn::{GvnModule, Options};
use cranelift_codegen::ir::{AbiParam, InstBuilder, StackSlotData, StackSlotKind, types};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_jit::JITBuilder;
use cranelift_module::{FuncId, Module, default_libcall_names};
use std::error::Error;

fn main() -> Result<(), Box<dyn Error>> {
    let builder = JITBuilder::with_flags(&[("opt_level", "speed")], default_libcall_names())?;
    // Without the pass, this line is `JITModule::new(builder)`.
    let mut module = GvnModule::jit(builder).with_options(Options::from_env("GVN")?);

    let id = define_square(&mut module)?;
    module.finalize_definitions()?;
    println!(
        "square(12) = {}",
        call(module.get_finalized_function(id), 12)
    );
    println!("{}", module.totals());
    Ok(())
}

/// Keeps its argument in a stack slot, as a simple front end would. Taking
/// `&mut JITModule` here would bypass the pass.
fn define_square(module: &mut impl Module) -> Result<FuncId, Box<dyn Error>> {
    let mut ctx = module.make_context();
    ctx.func.signature.params.push(AbiParam::new(types::I64));
    ctx.func.signature.returns.push(AbiParam::new(types::I64));
    let id = module.declare_anonymous_function(&ctx.func.signature)?;

    let mut scratch = FunctionBuilderContext::new();
    let mut builder = FunctionBuilder::new(&mut ctx.func, &mut scratch);
    let entry = builder.create_block();
    builder.append_block_params_for_function_params(entry);
    builder.switch_to_block(entry);
    builder.seal_block(entry);
    let (argument, pointer) = (builder.block_params(entry)[0], module.isa().pointer_type());
    let slot = StackSlotData::new(StackSlotKind::ExplicitSlot, 8, 3);
    let slot = builder.create_sized_stack_slot(slot);
    builder.ins().stack_store(pointer, argument, slot, 0);
    let [a, b] = [(); 2].map(|()| builder.ins().stack_load(pointer, types::I64, slot, 0));
    let square = builder.ins().imul(a, b);
    builder.ins().return_(&[square]);
    builder.finalize(module.target_config());

    module.define_function(id, &mut ctx)?;
    Ok(id)
}

#[expect(unsafe_code, reason = "runs JIT code")]
fn call(code: *const u8, argument: i64) -> i64 {
    // SAFETY: `define_square` gave the code this signature.
    let square: extern "C" fn(i64) -> i64 = unsafe { std::mem::transmute(code) };
    square(argument)
}
