//! The entry points.

use crate::audit::verify;
use crate::backend::workarounds;
use crate::editor::EditorState;
use crate::stages::Stages;
use crate::{Options, Remark, Stats, release};
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::{self, OwnedTargetIsa, TargetIsa};
use cranelift_codegen::settings::{self, Configurable, Flags};
use cranelift_codegen::{CodegenError, CodegenResult, CompileError, CompiledCode, Context};
use smallvec::SmallVec;
use std::hash::{BuildHasher, Hash, Hasher};

/// Runs the pass alone, with default options, on a function that passes
/// Cranelift's verifier.
///
/// For many functions, reuse a [`Gvn`]. For the smallest code, use
/// [`Gvn::compile`].
///
/// ```
/// let mut func = cranelift_reader::parse_functions(
///     "function %f(i32, i32) -> i32 {
///      block0(v0: i32, v1: i32):
///          v2 = imul v0, v1
///          v3 = imul v1, v0
///          v4 = iadd v2, v3
///          return v4
///      }",
/// )?
/// .remove(0);
/// let stats = clif_gvn::optimize(&mut func);
/// assert_eq!(stats.count(clif_gvn::Rewrite::Redundant), 1);
/// # Ok::<(), cranelift_reader::ParseError>(())
/// ```
pub fn optimize(func: &mut Function) -> Stats {
    let mut gvn = Gvn::default();
    gvn.run(func)
        .expect("only verification fails, and it is off by default");
    gvn.editor.journal.stats
}

/// The pass, with its options and the allocations that it reuses. It is `Send`:
/// keep one for each compiler thread.
#[derive(Default)]
pub struct Gvn {
    options: Options,
    editor: EditorState,
    stages: Stages,
    /// The last result of [`Gvn::back_end`], and the flags that it was made from.
    back_end: Option<(FlagBytes, OwnedTargetIsa)>,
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

    /// Runs the pass alone, for no particular target, on a function that passes
    /// Cranelift's verifier.
    ///
    /// If `func` belongs to a `Context` whose `cfg` or `domtree` has been
    /// computed, clear or recompute them afterwards.
    ///
    /// # Errors
    ///
    /// Only with [`Options::verify`]: the verifier's errors, each of which says
    /// whether the input or a stage is at fault.
    pub fn run(&mut self, func: &mut Function) -> CodegenResult<()> {
        self.editor.journal.start(&self.options);
        if self.options.off || release::has_volatile_access(func) {
            return Ok(());
        }
        self.run_stages(func, None)
    }

    /// Runs the whole pipeline up to the back end. Compile the result with
    /// [`Gvn::back_end`].
    ///
    /// # Errors
    ///
    /// The verifier's errors, if it is on in the flags of `isa` or in the
    /// options, or that the function has no blocks.
    pub fn prepare(
        &mut self,
        ctx: &mut Context,
        isa: &dyn TargetIsa,
        ctrl_plane: &mut ControlPlane,
    ) -> CodegenResult<()> {
        self.editor.journal.start(&self.options);
        if self.options.off {
            return Ok(());
        }
        ctx.cfg.clear();
        ctx.domtree.clear();
        ctx.loop_analysis.clear();
        ctx.verify_if(isa)?;
        if ctx.func.layout.entry_block().is_none() {
            return Err(CodegenError::Unsupported(format!(
                "function {} has no blocks",
                ctx.func.name
            )));
        }
        if release::has_volatile_access(&ctx.func) {
            return ctx.optimize(isa, ctrl_plane);
        }
        if isa.flags().enable_nan_canonicalization() {
            ctx.canonicalize_nans(isa)?;
        }
        self.run_stages(&mut ctx.func, Some(isa))?;
        workarounds::run(&mut ctx.func, isa);
        Ok(())
    }

    /// `isa` with `opt_level=none` and no NaN canonicalization, which
    /// [`Gvn::prepare`] has already applied. With [`Options::off`], `isa` as it is.
    ///
    /// # Errors
    ///
    /// If Cranelift refuses to build that ISA.
    pub fn back_end(&mut self, isa: &dyn TargetIsa) -> CodegenResult<OwnedTargetIsa> {
        if self.options.off {
            return isa::Builder::from_target_isa(isa).finish(isa.flags().clone());
        }
        let mut key = FlagBytes::default();
        (isa.flags(), isa.isa_flags_hash_key()).hash(&mut key);
        if let Some((known, back_end)) = &self.back_end
            && *known == key
            && back_end.triple() == isa.triple()
        {
            return Ok(back_end.clone());
        }
        let mut flags = settings::builder();
        let mut set = |name: &str, value: &str| {
            flags
                .set(name, value)
                .map_err(|error| CodegenError::Unsupported(error.to_string()))
        };
        for flag in isa.flags().iter() {
            set(flag.name, &flag.value_string())?;
        }
        set("opt_level", "none")?;
        set("enable_nan_canonicalization", "false")?;
        let back_end = isa::Builder::from_target_isa(isa).finish(Flags::new(flags))?;
        self.back_end = Some((key, back_end.clone()));
        Ok(back_end)
    }

    /// Stands in for `Context::compile`: runs the pipeline, then the back end,
    /// with nothing in between to undo its choices.
    ///
    /// # Errors
    ///
    /// Those of [`Gvn::prepare`] and of `Context::compile`.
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

    fn run_stages(
        &mut self,
        func: &mut Function,
        isa: Option<&dyn TargetIsa>,
    ) -> CodegenResult<()> {
        if self.options.verify {
            verify(func, isa, "before the pass")?;
        }
        let outcome = self.stages.run(func, &mut self.editor, &self.options, isa);
        self.options.fuel = self.editor.journal.fuel;
        outcome
    }
}

/// The bytes of an ISA's flags, which Cranelift lets us hash but not compare.
#[derive(Default, PartialEq)]
struct FlagBytes(SmallVec<[u8; 64]>);

impl Hasher for FlagBytes {
    fn write(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
    }

    fn finish(&self) -> u64 {
        rustc_hash::FxBuildHasher.hash_one(&self.0)
    }
}
