//! The flags that steer the pass, and its checked entry points.

use crate::{output, panics, promises, verify};
use anyhow::{Context as _, Result, anyhow};
use clif_gvn::{BoundPromise, Callee, Goal, Gvn, Options, Stage};
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::settings::FlagsOrIsa;
use cranelift_codegen::{CodegenError, Context};
use rayon::prelude::*;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

#[derive(clap::Args)]
#[command(next_help_heading = "The pass")]
pub struct PassArgs {
    /// `speed` never trades run time; `size` also shares code between paths
    #[arg(long, default_value_t, value_name = "speed|size")]
    goal: Goal,

    /// Promise that the alias region with this description holds values that
    /// are at least N and never decrease (repeatable)
    #[arg(long, value_name = "DESCRIPTION>=N")]
    assume_bound: Vec<BoundPromise>,

    /// Promise that this callee (`%foo` or `u0:12`) depends on its arguments
    /// alone, has no effects and always returns (repeatable)
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    assume_pure: Vec<Callee>,

    /// Promise that this callee depends only on its arguments and on memory,
    /// writes no memory and keeps no pointer (repeatable)
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    assume_readonly: Vec<Callee>,

    /// Stop after N rewrites, counted across functions in order
    #[arg(long, value_name = "N")]
    fuel: Option<u64>,

    #[arg(long, value_name = "STAGE,...", value_delimiter = ',', help = disable_help())]
    disable: Vec<Stage>,

    /// Run Cranelift's verifier after each stage
    #[arg(long)]
    verify: bool,
}

fn disable_help() -> String {
    let names: Vec<&str> = Stage::ALL.iter().map(|stage| stage.name()).collect();
    format!("Turn stages off: {}", names.join(", "))
}

impl PassArgs {
    pub fn options(&self) -> Options {
        let mut options = Options::default();
        options.goal = self.goal;
        options.bounds = self.assume_bound.clone();
        options.pure = self.assume_pure.clone();
        options.readonly = self.assume_readonly.clone();
        options.fuel = self.fuel;
        options.disabled = self.disable.clone();
        options.verify = self.verify;
        options
    }
}

/// Lends contexts to threads. With fuel there is one context and no
/// parallelism, so that the fuel is spent in the order of the input.
pub struct Passes {
    options: Options,
    idle: Mutex<Vec<(Gvn, Context)>>,
    /// For each stated promise, whether some function declares its subject.
    matched: Vec<AtomicBool>,
}

impl Passes {
    pub fn new(options: Options) -> Self {
        Self {
            matched: promises::stated(&options).map(|_| false.into()).collect(),
            idle: Mutex::default(),
            options,
        }
    }

    /// Applies `work` to each item and its index, and keeps their order.
    pub fn map<T: Sync, R: Send>(
        &self,
        items: &[T],
        work: impl Fn(usize, &T) -> R + Sync,
    ) -> Vec<R> {
        let work = |(index, item)| work(index, item);
        match self.options.fuel {
            Some(_) => items.iter().enumerate().map(work).collect(),
            None => (items.par_iter().enumerate().with_max_len(1).map(work)).collect(),
        }
    }

    /// The user's promises, then the `derived` one unless they cover its region.
    pub fn promises<'a>(
        &'a self,
        derived: Option<&'a BoundPromise>,
    ) -> impl Iterator<Item = &'a BoundPromise> {
        let stated = &self.options.bounds;
        let derived = derived.filter(|new| stated.iter().all(|old| old.region != new.region));
        stated.iter().chain(derived)
    }

    /// Lends `work` a pass, and a Cranelift context that holds a copy of `func`.
    pub fn with<T>(
        &self,
        func: &Function,
        derived: Option<&BoundPromise>,
        work: impl FnOnce(&mut Gvn, &mut Context) -> Result<T>,
    ) -> Result<T> {
        for (index, promise) in promises::stated(&self.options).enumerate() {
            if !self.matched[index].load(Ordering::Relaxed) && promise.matches(func) {
                self.note_match(index);
            }
        }
        let idle = lock(&self.idle).pop();
        let (mut gvn, mut ctx) =
            idle.unwrap_or_else(|| (Gvn::new(self.options.clone()), Context::new()));
        gvn.options_mut().bounds = self.promises(derived).cloned().collect();
        load(&mut ctx, func);
        // After an error the contexts may be in any state, so they are dropped.
        let result = work(&mut gvn, &mut ctx)?;
        lock(&self.idle).push((gvn, ctx));
        Ok(result)
    }

    /// Records that the input has the subject of the promise at `index`.
    pub fn note_match(&self, index: usize) {
        self.matched[index].store(true, Ordering::Relaxed);
    }

    /// Warns of each stated promise whose subject no function declared.
    pub fn report_unmatched_promises(&self) {
        for (promise, matched) in promises::stated(&self.options).zip(&self.matched) {
            if !matched.load(Ordering::Relaxed) {
                output::diagnose(
                    "warning",
                    format_args!("{promise} matches no {} in the input", promise.subject()),
                );
            }
        }
    }
}

/// Locks `mutex`, even if a panic that has since been reported poisoned it.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Empties `ctx` and puts a copy of `func` in it.
pub fn load(ctx: &mut Context, func: &Function) {
    ctx.clear();
    ctx.func = func.clone();
}

/// Runs the pass alone, and verifies its output.
pub fn run(gvn: &mut Gvn, func: &mut Function, flags: FlagsOrIsa) -> Result<()> {
    panics::catch("the pass", || gvn.run(func).map_err(explain))?;
    verify::check_output(func, flags)
}

/// Runs the pipeline up to the back end, and verifies its output.
pub fn prepare(gvn: &mut Gvn, ctx: &mut Context, isa: &dyn TargetIsa) -> Result<()> {
    panics::catch("the pass", || {
        let result = gvn.prepare(ctx, isa, &mut ControlPlane::default());
        result.map_err(explain)
    })?;
    verify::check_output(&ctx.func, isa.into())
}

/// Compiles with the pass, and gives the bytes of code. Follow it with [`verify::check_output`].
pub fn compile(gvn: &mut Gvn, ctx: &mut Context, isa: &dyn TargetIsa) -> Result<usize> {
    panics::catch("the compiler", || {
        let code = gvn.compile(ctx, isa, &mut ControlPlane::default());
        Ok(code.map_err(|e| explain(e.inner))?.code_buffer().len())
    })
    .with_context(|| format!("cannot be compiled for {} with the pass", isa.triple()))
}

/// Compiles without the pass, and gives the bytes of code.
pub fn compile_stock(ctx: &mut Context, isa: &dyn TargetIsa) -> Result<usize> {
    panics::catch("Cranelift", || {
        let code = ctx.compile(isa, &mut ControlPlane::default());
        Ok(code.map_err(|e| explain(e.inner))?.code_buffer().len())
    })
    // A compile that stopped midway leaves the register allocator's state behind.
    .inspect_err(|_| *ctx = Context::new())
    .with_context(|| format!("cannot be compiled for {}", isa.triple()))
}

/// `CodegenError` prints verifier errors as just "Verifier errors".
fn explain(error: CodegenError) -> anyhow::Error {
    match error {
        CodegenError::Verifier(errors) => anyhow!("{}", errors.to_string().trim_end()),
        other => anyhow!("{other}"),
    }
}
