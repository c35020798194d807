//! The pieces of compilation whose costs are compared.

use anyhow::{Context as _, Result};
use clap::ValueEnum;
use clif_gvn::{Goal, Gvn, Options, Stage};
use clif_gvn_bench::host;
use clif_gvn_bench::target::Target;
use cranelift_codegen::Context;
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::OptLevel;

/// Something done to each function.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, ValueEnum)]
pub enum Job {
    /// `Context::compile` at `opt_level=speed`.
    StockCompile,
    /// `Gvn::compile` under the speed goal.
    CompileForSpeed,
    /// `Gvn::compile` under the size goal.
    CompileForSize,
    /// `Context::egraph_pass`.
    Egraph,
    /// `Gvn::run` with only `Stage::Number`.
    Numbering,
    /// `Gvn::run`.
    WholePass,
}

/// Does one [`Job`] to function after function, reusing its contexts as a
/// compiler would.
pub struct Worker {
    job: Job,
    ctx: Context,
    gvn: Gvn,
    isa: OwnedTargetIsa,
    unoptimizing_isa: OwnedTargetIsa,
}

impl Worker {
    pub fn new(job: Job, target: Target, promised_bytes: Option<u64>) -> Result<Self> {
        let mut options = Options::default();
        options
            .bounds
            .extend(promised_bytes.map(host::bound_promise));
        if job == Job::CompileForSize {
            options.goal = Goal::Size;
        }
        if job == Job::Numbering {
            options.disabled = Stage::ALL.to_vec();
            options.disabled.retain(|&stage| stage != Stage::Number);
        }
        Ok(Self {
            job,
            ctx: Context::new(),
            gvn: Gvn::new(options),
            isa: target.isa(OptLevel::Speed)?,
            unoptimizing_isa: target.isa(OptLevel::None)?,
        })
    }

    /// Readies a copy of `func`. This part is not measured.
    pub fn load(&mut self, func: &Function) -> Result<()> {
        self.ctx.clear();
        self.ctx.func.clone_from(func);
        // The e-graph pass needs Cranelift's clean-up first, so its rivals get it too.
        if matches!(self.job, Job::Egraph | Job::Numbering | Job::WholePass) {
            let isa = &*self.unoptimizing_isa;
            self.ctx.optimize(isa, &mut Default::default())?;
        }
        Ok(())
    }

    /// Does the job to the function last loaded.
    pub fn work(&mut self) -> Result<()> {
        let (ctx, isa, plane) = (&mut self.ctx, &*self.isa, &mut Default::default());
        let outcome = match self.job {
            Job::StockCompile => ctx.compile(isa, plane).map(drop).map_err(|e| e.inner),
            Job::CompileForSpeed | Job::CompileForSize => {
                let code = self.gvn.compile(ctx, isa, plane);
                code.map(drop).map_err(|e| e.inner)
            }
            Job::Egraph => ctx.egraph_pass(isa, plane),
            Job::Numbering | Job::WholePass => self.gvn.run(&mut ctx.func),
        };
        outcome.with_context(|| format!("function {}", self.ctx.func.name))
    }
}
