//! The entry points, and the order of the stages.

use crate::rewrite::editor::EditorState;
use crate::stages::Stages;
use crate::{Options, Remark, Stats};
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::{self, OwnedTargetIsa, TargetIsa};
use cranelift_codegen::settings::{self, Configurable};
use cranelift_codegen::{CodegenError, CodegenResult, CompileError, CompiledCode, Context};

/// Runs the pass alone on `func`, which must pass Cranelift's verifier.
pub fn optimize(func: &mut Function) -> Stats {
    let mut gvn = Gvn::default();
    let _ = gvn.run(func);
    gvn.editor.journal.stats
}

/// The pass, with its options and the allocations that it reuses.
#[derive(Default)]
pub struct Gvn {
    options: Options,
    editor: EditorState,
    stages: Stages,
}

impl Gvn {
    /// A context with the given options.
    pub fn new(options: Options) -> Self {
        Self {
            options,
            ..Self::default()
        }
    }

    /// The options, to read.
    pub fn options(&self) -> &Options {
        &self.options
    }

    /// The options, to change between functions.
    pub fn options_mut(&mut self) -> &mut Options {
        &mut self.options
    }

    /// What was done to the last function.
    pub fn stats(&self) -> &Stats {
        &self.editor.journal.stats
    }

    /// The remarks on the last function, if [`Options::explain`] is set.
    pub fn remarks(&self) -> &[Remark] {
        &self.editor.journal.remarks
    }

    /// Runs the pass alone, for no particular target.
    pub fn run(&mut self, func: &mut Function) -> CodegenResult<()> {
        self.editor.journal.start(&self.options);
        let outcome = self.stages.run(func, &mut self.editor, &self.options, None);
        self.options.fuel = self.editor.journal.fuel;
        outcome
    }

    /// Runs the whole pipeline up to the back end. Compile the result with
    /// [`Gvn::back_end`].
    pub fn prepare(
        &mut self,
        ctx: &mut Context,
        isa: &dyn TargetIsa,
        ctrl_plane: &mut ControlPlane,
    ) -> CodegenResult<()> {
        self.run(&mut ctx.func)?;
        ctx.cfg.clear();
        ctx.domtree.clear();
        ctx.optimize(isa, ctrl_plane)
    }

    /// `isa` with `opt_level=none` and no NaN canonicalization, which
    /// [`Gvn::prepare`] has already applied.
    pub fn back_end(&mut self, isa: &dyn TargetIsa) -> CodegenResult<OwnedTargetIsa> {
        let mut flags = settings::builder();
        let unsupported = |e: settings::SetError| CodegenError::Unsupported(e.to_string());
        for flag in isa.flags().iter() {
            flags
                .set(flag.name, &flag.value_string())
                .map_err(unsupported)?;
        }
        flags.set("opt_level", "none").map_err(unsupported)?;
        flags
            .set("enable_nan_canonicalization", "false")
            .map_err(unsupported)?;
        isa::Builder::from_target_isa(isa).finish(settings::Flags::new(flags))
    }

    /// Stands in for `Context::compile`.
    pub fn compile<'a>(
        &mut self,
        ctx: &'a mut Context,
        isa: &dyn TargetIsa,
        ctrl_plane: &mut ControlPlane,
    ) -> Result<&'a CompiledCode, CompileError<'a>> {
        match self
            .prepare(ctx, isa, ctrl_plane)
            .and_then(|()| self.back_end(isa))
        {
            Ok(back_end) => ctx.compile(&*back_end, ctrl_plane),
            Err(inner) => Err(CompileError {
                inner,
                func: &ctx.func,
            }),
        }
    }
}
