//! The bytes of each function's machine code, with and without the pass.

use crate::cache;
use crate::corpus::Program;
use anyhow::{Context as _, Result, anyhow};
use clif_gvn::{Gvn, Options, Stats};
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::print_errors::pretty_error;
use cranelift_codegen::{CodegenError, Context, verify_function};
use rayon::prelude::*;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// Stock Cranelift's bytes for each function.
pub fn baseline(program: Program, functions: &[Function], isa: &dyn TargetIsa) -> Result<Vec<u64>> {
    let stencils: Vec<_> = functions.iter().map(|func| &func.stencil).collect();
    let isa_flags: Vec<_> = isa.isa_flags().iter().map(ToString::to_string).collect();
    let key = (stencils, isa.triple(), isa.flags(), isa_flags);
    let name = format!("{program}-{}.json", cranelift_codegen::VERSION);
    let json = cache::get(&name, key, || {
        let sizes = functions.par_iter().map_init(Context::new, |ctx, func| {
            ctx.clear();
            ctx.func.clone_from(func);
            match ctx.compile(isa, &mut Default::default()) {
                Ok(code) => Ok(code.code_buffer().len()),
                Err(error) => Err(anyhow!("{program} {}: {}", func.name, error.inner)),
            }
        });
        Ok(serde_json::to_vec(&sizes.collect::<Result<Vec<_>>>()?)?)
    })?;
    serde_json::from_slice(&json).with_context(|| format!("the cached file *-{name} is damaged"))
}

/// The bytes of each function with the pass, and what it did.
pub fn compile_all(
    functions: &[Function],
    isa: &dyn TargetIsa,
    options: &Options,
) -> Result<Vec<(u64, Stats)>> {
    let contexts = || (Context::new(), Gvn::new(options.clone()));
    let compiled = functions.par_iter().map_init(contexts, |(ctx, gvn), func| {
        ctx.clear();
        ctx.func.clone_from(func);
        catch_unwind(AssertUnwindSafe(|| compile_and_verify(ctx, gvn, isa)))
            .map_err(|_| anyhow!("the compiler panicked"))
            .and_then(|bytes| bytes.map_err(|error| anyhow!(pretty_error(&ctx.func, error))))
            .map(|bytes| (bytes, gvn.stats().clone()))
            .with_context(|| format!("function {}", func.name))
    });
    compiled.collect()
}

fn compile_and_verify(
    ctx: &mut Context,
    gvn: &mut Gvn,
    isa: &dyn TargetIsa,
) -> Result<u64, CodegenError> {
    let code = gvn.compile(ctx, isa, &mut Default::default());
    let bytes = code.map_err(|error| error.inner)?.code_buffer().len();
    verify_function(&ctx.func, isa)?;
    Ok(bytes as u64)
}

/// `functions` as the pipeline leaves them for the back end.
pub fn prepared(
    functions: &[Function],
    isa: &dyn TargetIsa,
    options: &Options,
) -> Result<Vec<Function>> {
    let gvn = || Gvn::new(options.clone());
    let prepared = functions.par_iter().map_init(gvn, |gvn, func| {
        let mut ctx = Context::for_function(func.clone());
        gvn.prepare(&mut ctx, isa, &mut Default::default())?;
        Ok(ctx.func)
    });
    prepared.collect()
}
