//! Prints as JSON the peak heap bytes of compiling a program's largest function.
//!
//! It serves `compile-time`, whose timings a counting allocator would disturb.

use anyhow::{Context as _, Result};
use clap::Parser;
use clif_gvn::{Goal, Gvn};
use clif_gvn_bench::corpus::Program;
use clif_gvn_bench::memory::MemoryConfig;
use clif_gvn_bench::target::Target;
use clif_gvn_bench::translate::{instruction_count, translate};
use cranelift_codegen::ir::Function;
use cranelift_codegen::settings::OptLevel;
use cranelift_codegen::{CodegenResult, Context};
use peak_alloc::PeakAlloc;
use serde_json::json;

#[global_allocator]
static HEAP: PeakAlloc = PeakAlloc;

/// Peak heap bytes of compiling a program's largest function, as JSON.
#[derive(Parser)]
struct Args {
    #[arg(value_parser = Program::parse)]
    program: Program,
    target: Target,
}

fn main() -> Result<()> {
    let args = Args::parse();
    let functions = translate(args.program, MemoryConfig::Guarded, args.target)?.functions;
    let largest = functions.into_iter().max_by_key(instruction_count);
    let func = &largest.context("the program has no function")?;
    let isa = &*args.target.isa(OptLevel::Speed)?;

    let compile = peak(func, |ctx| {
        let code = ctx.compile(isa, &mut Default::default());
        code.map(drop).map_err(|error| error.inner)
    });
    let prepare = |goal| {
        peak(func, |ctx| {
            let mut gvn = Gvn::default();
            gvn.options_mut().goal = goal;
            gvn.prepare(ctx, isa, &mut Default::default())
        })
    };
    let peaks = json!({
        "instructions": instruction_count(func),
        "compile": compile?,
        "prepare_speed": prepare(Goal::Speed)?,
        "prepare_size": prepare(Goal::Size)?,
        "run": peak(func, |ctx| Gvn::default().run(&mut ctx.func))?,
    });
    println!("{peaks}");
    Ok(())
}

/// The most that `work` holds at once, beyond its copy of `func`.
fn peak(func: &Function, work: impl FnOnce(&mut Context) -> CodegenResult<()>) -> Result<usize> {
    let mut ctx = Context::for_function(func.clone());
    let before = HEAP.current_usage();
    HEAP.reset_peak_usage();
    work(&mut ctx).with_context(|| format!("function {}", func.name))?;
    Ok(HEAP.peak_usage() - before)
}
