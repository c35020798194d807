//! Transforms and compiles functions for tests, as guarded steps.

use super::isolate::Guard;
use crate::{pass, target, verify};
use anyhow::{Context as _, Result};
use clif_gvn::{Gvn, Options};
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::settings::Flags;
use cranelift_codegen::{CompiledCode, Context};
use std::time::Duration;

/// Long enough for the largest function in a debug build.
const COMPILE_LIMIT: Duration = Duration::from_secs(600);

/// How much of the pass a function goes through.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mode {
    Stock,
    Alone,
    Pipeline,
}

impl Mode {
    pub fn describe(self) -> &'static str {
        match self {
            Self::Stock => "without the pass",
            Self::Alone => "after the pass alone",
            Self::Pipeline => "after the pipeline",
        }
    }
}

/// A function as the back end got it, and its machine code.
pub struct Compiled {
    pub func: Function,
    pub code: CompiledCode,
}

pub struct Workshop<'a> {
    pub guard: &'a Guard<'a>,
    flags: Flags,
    gvn: Gvn,
}

impl<'a> Workshop<'a> {
    pub fn new(guard: &'a Guard<'a>, flags: Flags, fuel: Option<u64>) -> Self {
        let mut gvn = Gvn::default();
        gvn.options_mut().fuel = fuel;
        Self { guard, flags, gvn }
    }

    pub fn fuel(&self) -> Option<u64> {
        self.gvn.options().fuel
    }

    /// Switches to `options`, but keeps the fuel that is left.
    pub fn configure(&mut self, options: &Options) {
        let fuel = self.fuel();
        *self.gvn.options_mut() = options.clone();
        self.gvn.options_mut().fuel = fuel;
    }

    /// The verified IR of `func` in `mode`. Only the pipeline looks at `isa`.
    pub fn transform(
        &mut self,
        func: &Function,
        mode: Mode,
        isa: &dyn TargetIsa,
    ) -> Result<Function> {
        let mut ctx = Context::for_function(func.clone());
        self.step(|gvn, flags| match mode {
            Mode::Stock => Ok(()),
            Mode::Alone => pass::run(gvn, &mut ctx.func, flags.into()),
            Mode::Pipeline => {
                verify::check(func, isa.into())?;
                pass::prepare(gvn, &mut ctx, isa)
            }
        })?;
        Ok(ctx.func)
    }

    /// Compiles `func` in `mode`. Cranelift's optimizer takes part only where
    /// the pipeline calls it, so `opt_level=none` is what the pass is held to.
    pub fn compile(
        &mut self,
        func: &Function,
        mode: Mode,
        isa: &dyn TargetIsa,
    ) -> Result<Compiled> {
        let mut ctx = Context::for_function(func.clone());
        self.step(|gvn, _| {
            verify::check(func, isa.into())?;
            if mode == Mode::Pipeline {
                pass::compile(gvn, &mut ctx, isa)?;
                return verify::check_output(&ctx.func, isa.into());
            }
            if mode == Mode::Alone {
                pass::run(gvn, &mut ctx.func, isa.into())?;
            }
            pass::compile_stock(&mut ctx, &*target::amend(isa, &["opt_level=none"])?).map(drop)
        })?;
        let code = ctx.take_compiled_code().context("no code was produced")?;
        let func = ctx.func;
        Ok(Compiled { func, code })
    }

    fn step(&mut self, work: impl FnOnce(&mut Gvn, &Flags) -> Result<()>) -> Result<()> {
        let (gvn, flags) = (&mut self.gvn, &self.flags);
        let survived = self.guard.step(COMPILE_LIMIT, || work(gvn, flags));
        let result = survived.context("the compiler").flatten();
        if result.is_err() {
            // It may have stopped in any state.
            self.gvn = Gvn::new(self.gvn.options().clone());
        }
        result
    }
}
