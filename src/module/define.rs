//! Takes one function through the pass and into the inner module.
//!
//! A module compiles each function itself, under its own flags. At
//! `opt_level=none` that keeps the pipeline's choices; at any other level it
//! undoes them. Finished bytes go round the compile, but carry neither unwind
//! info nor exception tables. So the route depends on what would be lost.

use super::{GvnModule, Inner};
use crate::Callee;
use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::isa::{self, OwnedTargetIsa, TargetIsa};
use cranelift_codegen::settings::{self, Configurable, OptLevel};
use cranelift_module::{FuncId, Module, ModuleReloc, ModuleResult};

/// How much of the pass a function got.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Extent {
    None,
    Alone,
    Whole,
}

/// Who compiles a function.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Compiler {
    InnerModule,
    /// The code is in the context already.
    Wrapper,
}

/// Whether a compile for `isa` changes the IR that it is given.
pub(super) fn rewrites_ir(isa: &dyn TargetIsa) -> bool {
    let flags = isa.flags();
    flags.opt_level() != OptLevel::None || flags.enable_nan_canonicalization()
}

impl<M: Module> GvnModule<M> {
    /// Defines `id`. Without a control plane, the inner module's `define_function` is called.
    pub(super) fn define(
        &mut self,
        id: FuncId,
        ctx: &mut Context,
        mut ctrl_plane: Option<&mut ControlPlane>,
    ) -> ModuleResult<()> {
        let mut unused = ControlPlane::default();
        let plane = ctrl_plane.as_deref_mut().unwrap_or(&mut unused);
        let (extent, compiler) = match self.is_enabled() {
            true => self.with_promises(ctx, |module, ctx| module.optimize(ctx, plane))?,
            false => (Extent::None, self.compile_as_stock(ctx, plane)?),
        };
        match (ctx.compiled_code(), ctrl_plane) {
            (Some(code), _) if compiler == Compiler::Wrapper => {
                let relocs = code.buffer.relocs().iter();
                let relocs = relocs.map(|reloc| ModuleReloc::from_mach_reloc(reloc, &ctx.func, id));
                let (relocs, alignment) = (
                    Vec::from_iter(relocs),
                    crate::release::alignment(code).into(),
                );
                (self.inner).define_function_bytes(id, alignment, code.code_buffer(), &relocs)?;
            }
            (_, Some(plane)) => (self.inner).define_function_with_control_plane(id, ctx, plane)?,
            (_, None) => self.inner.define_function(id, ctx)?,
        }
        let bytes = ctx
            .compiled_code()
            .map_or(0, |code| code.code_buffer().len());
        self.record(id, extent, bytes);
        Ok(())
    }

    pub(super) fn record(&mut self, id: FuncId, extent: Extent, bytes: usize) {
        self.defined.insert(id);
        let totals = &mut self.totals;
        totals.functions += 1;
        totals.bytes += bytes as u64;
        totals.pass_alone += u64::from(extent == Extent::Alone);
        match extent {
            Extent::None => totals.without_pass += 1,
            Extent::Alone | Extent::Whole => totals.rewrites += self.gvn.stats(),
        }
    }

    /// Tells the pass only of the promises about this function's callees, so
    /// that their number in the module costs nothing.
    fn with_promises<T>(
        &mut self,
        ctx: &mut Context,
        work: impl FnOnce(&mut Self, &mut Context) -> T,
    ) -> T {
        let options = self.gvn.options_mut();
        let stated = (options.pure.len(), options.readonly.len());
        let callees = ctx.func.dfg.ext_funcs.keys();
        for name in callees.filter_map(|callee| Callee::of(&ctx.func, callee)) {
            options.pure.extend(self.pure.get(&name).cloned());
            options.readonly.extend(self.readonly.get(&name).cloned());
        }
        let outcome = work(self, ctx);
        let options = self.gvn.options_mut();
        options.pure.truncate(stated.0);
        options.readonly.truncate(stated.1);
        outcome
    }

    fn optimize(
        &mut self,
        ctx: &mut Context,
        plane: &mut ControlPlane,
    ) -> ModuleResult<(Extent, Compiler)> {
        let inner = self.inner.isa();
        ctx.verify_if(inner)?;
        if !rewrites_ir(inner) {
            let isa = match &mut self.optimizing {
                Some(isa) => isa,
                empty => empty.insert(at_speed(self.requested.as_deref().unwrap_or(inner))?),
            };
            self.gvn.prepare(ctx, &**isa, plane)?;
            return Ok((Extent::Whole, Compiler::InnerModule));
        }
        if self.kind == Inner::TakesBytes && !has_handlers(ctx) {
            self.gvn.compile(ctx, inner, plane)?;
            return Ok((Extent::Whole, Compiler::Wrapper));
        }
        if self.totals.pass_alone == 0 {
            let subject = match self.kind {
                Inner::TakesBytes => "a function with `try_call`",
                Inner::Unknown => "this module",
            };
            log::warn!(
                "{subject} gets the pass alone, which gains far less than the whole pipeline, \
                 because the inner module optimizes again; build it with `GvnModule::with_isa`"
            );
        }
        self.gvn.run(&mut ctx.func)?;
        // The compile verifies these against the function, if they were computed.
        ctx.cfg.clear();
        ctx.domtree.clear();
        Ok((Extent::Alone, Compiler::InnerModule))
    }

    /// Does what the inner module would do if it had the flags that the caller asked for.
    fn compile_as_stock(
        &mut self,
        ctx: &mut Context,
        plane: &mut ControlPlane,
    ) -> ModuleResult<Compiler> {
        let Some(requested) = self.requested.as_deref().filter(|&isa| rewrites_ir(isa)) else {
            return Ok(Compiler::InnerModule);
        };
        ctx.compile(requested, plane)?;
        if self.kind == Inner::TakesBytes {
            return Ok(Compiler::Wrapper);
        }
        // The inner module can compile the optimized IR again, and so keep its
        // unwind info. But it first tidies block parameters, and may find more.
        let mut again = Context::for_function(ctx.func.clone());
        let again = again.compile(self.inner.isa(), &mut ControlPlane::default())?;
        let stock = ctx.compiled_code().map(|code| code.code_buffer());
        Ok(
            match stock == Some(again.code_buffer()) || has_handlers(ctx) {
                true => {
                    ctx.cfg.clear();
                    ctx.domtree.clear();
                    Compiler::InnerModule
                }
                false => Compiler::Wrapper,
            },
        )
    }
}

fn has_handlers(ctx: &Context) -> bool {
    !ctx.func.dfg.exception_tables.is_empty()
}

/// `isa` at `opt_level=speed`.
fn at_speed(isa: &dyn TargetIsa) -> ModuleResult<OwnedTargetIsa> {
    let mut flags = settings::builder();
    for flag in isa.flags().iter() {
        flags.set(flag.name, &flag.value_string())?;
    }
    flags.set("opt_level", "speed")?;
    Ok(isa::Builder::from_target_isa(isa).finish(settings::Flags::new(flags))?)
}
