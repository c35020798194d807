//! Compiles one function three ways.

use super::report::Figures;
use crate::{pass, target, verify};
use anyhow::Result;
use clif_gvn::{Gvn, Options, Remark};
use cranelift_codegen::Context;
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::{OwnedTargetIsa, TargetIsa};
use std::time::Instant;

/// One machine at Cranelift's two levels, with the verifier off.
pub struct Levels {
    pub none: OwnedTargetIsa,
    pub speed: OwnedTargetIsa,
}

impl Levels {
    pub fn new(speed: OwnedTargetIsa) -> Result<Self> {
        let none = target::amend(&*speed, &["opt_level=none"])?;
        Ok(Self { none, speed })
    }
}

/// Compiles without the pass. The compile at `none` goes first, and warms the
/// caches for the timed ones.
pub fn stock(func: &Function, at: &Levels, ctx: &mut Context) -> Result<Figures> {
    let mut figures = Figures::default();

    pass::load(ctx, func);
    figures.bytes_none = pass::compile_stock(ctx, &*at.none)?;
    figures.insts_none = count_insts(&ctx.func);

    pass::load(ctx, func);
    let start = Instant::now();
    figures.bytes_speed = pass::compile_stock(ctx, &*at.speed)?;
    figures.seconds_speed = start.elapsed().as_secs_f64();
    figures.insts_speed = count_insts(&ctx.func);
    Ok(figures)
}

/// Compiles with the pass, to complete the `figures` from [`stock`].
pub fn with_pass(
    mut figures: Figures,
    func: &Function,
    at: &Levels,
    gvn: &mut Gvn,
    ctx: &mut Context,
) -> Result<Figures> {
    pass::load(ctx, func);
    let start = Instant::now();
    figures.bytes_gvn = pass::compile(gvn, ctx, &*at.speed)?;
    figures.seconds_gvn = start.elapsed().as_secs_f64();
    figures.insts_gvn = count_insts(&ctx.func);
    figures.rewrites = gvn.stats().clone();

    verify::check_output(&ctx.func, (&*at.speed).into())?;
    Ok(figures)
}

/// Runs the pipeline again with remarks on, which the timed compile must not
/// pay for. `options` are those that the timed compile began with.
pub fn explain(
    func: &Function,
    isa: &dyn TargetIsa,
    mut options: Options,
) -> Result<(Function, Vec<Remark>)> {
    options.explain = true;
    let mut gvn = Gvn::new(options);
    let mut ctx = Context::for_function(func.clone());
    pass::prepare(&mut gvn, &mut ctx, isa)?;
    Ok((ctx.func, gvn.remarks().to_vec()))
}

fn count_insts(func: &Function) -> usize {
    let layout = &func.layout;
    layout.blocks().flat_map(|b| layout.block_insts(b)).count()
}
