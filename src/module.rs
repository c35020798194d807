//! Adds the pass to any `cranelift_module::Module`.
//!
//! The inner module still defines each function itself, so it keeps all that
//! it takes from a compile: unwind info, exception tables, alignment and
//! relocations. Handing it finished bytes would lose the first two.

use crate::{Callee, Gvn, Options};
use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::{FuncRef, Function, GlobalValue, Signature};
use cranelift_codegen::isa::{self, OwnedTargetIsa, TargetIsa};
use cranelift_codegen::settings::{self, Configurable, OptLevel};
use cranelift_module::{
    DataDescription, DataId, FuncId, FuncOrDataId, Linkage, Module, ModuleDeclarations,
    ModuleReloc, ModuleResult,
};
use rustc_hash::FxHashSet;
use std::ops::{Deref, DerefMut};

/// A [`Module`] that runs the pass on each function that it defines.
///
/// It dereferences to the inner module, so that module's own methods still work.
///
/// ```
/// use clif_gvn::GvnModule;
/// use cranelift_jit::{JITBuilder, JITModule};
///
/// let builder = JITBuilder::new(cranelift_module::default_libcall_names())?;
/// let mut module = GvnModule::new(JITModule::new(builder));
/// // Declare and define functions as before.
/// module.finalize_definitions()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct GvnModule<M> {
    inner: M,
    gvn: Gvn,
    /// The ISA that the caller asked for, if the inner module has another.
    requested: Option<OwnedTargetIsa>,
    /// The ISA for the pipeline, made when first needed.
    optimizing: Option<OwnedTargetIsa>,
    pure: FxHashSet<Callee>,
    readonly: FxHashSet<Callee>,
}

impl<M: Module> GvnModule<M> {
    /// Wraps a module as it is.
    ///
    /// At `opt_level=none`, Cranelift's default, the whole pipeline runs, and
    /// the code is that of [`Gvn::compile`]. A module at another level, or one
    /// that canonicalizes NaNs, changes the IR after the pass has finished. It
    /// gets the pass alone, which gains less: use [`GvnModule::with_isa`].
    pub fn new(inner: M) -> Self {
        Self {
            inner,
            gvn: Gvn::default(),
            requested: None,
            optimizing: None,
            pure: FxHashSet::default(),
            readonly: FxHashSet::default(),
        }
    }

    /// Gives the code of [`Gvn::compile`] for `isa`, whatever its flags.
    /// `make_inner` must build the module on the ISA that it is passed.
    ///
    /// ```
    /// # use clif_gvn::GvnModule;
    /// # use cranelift_codegen::settings::{self, Configurable};
    /// # use cranelift_jit::{JITBuilder, JITModule};
    /// # let mut flags = settings::builder();
    /// # flags.set("opt_level", "speed")?;
    /// # let isa = cranelift_native::builder()?.finish(settings::Flags::new(flags))?;
    /// let names = cranelift_module::default_libcall_names();
    /// let module =
    ///     GvnModule::with_isa(isa, |isa| Ok(JITModule::new(JITBuilder::with_isa(isa, names))))?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[expect(clippy::result_large_err, reason = "the error is cranelift-module's")]
    pub fn with_isa(
        isa: OwnedTargetIsa,
        make_inner: impl FnOnce(OwnedTargetIsa) -> ModuleResult<M>,
    ) -> ModuleResult<Self> {
        let mut module = Self::new(make_inner(Gvn::default().back_end(&*isa)?)?);
        module.requested = Some(isa);
        Ok(module)
    }

    /// Sets the options of the pass.
    #[must_use]
    pub fn with_options(mut self, options: Options) -> Self {
        *self.gvn.options_mut() = options;
        self
    }

    /// Promises that `callee` is [pure](Options::pure), for the functions defined from now on.
    pub fn assume_pure(&mut self, callee: FuncId) {
        self.pure.insert(Callee::user(0, callee.as_u32()));
    }

    /// Promises that `callee` is [read-only](Options::readonly), for the functions defined
    /// from now on.
    pub fn assume_readonly(&mut self, callee: FuncId) {
        self.readonly.insert(Callee::user(0, callee.as_u32()));
    }

    /// The pass, with the statistics and remarks of the last function defined.
    pub fn gvn(&self) -> &Gvn {
        &self.gvn
    }

    /// The pass, to change its options between functions.
    pub fn gvn_mut(&mut self) -> &mut Gvn {
        &mut self.gvn
    }

    /// The inner module, for methods that consume it, such as `ObjectModule::finish`.
    pub fn into_inner(self) -> M {
        self.inner
    }

    /// The pass is told only of the promises about this function's callees, so
    /// their number in the module costs nothing.
    #[expect(clippy::result_large_err, reason = "the error is cranelift-module's")]
    fn optimize(&mut self, ctx: &mut Context, ctrl_plane: &mut ControlPlane) -> ModuleResult<()> {
        let options = self.gvn.options_mut();
        let stated = (options.pure.len(), options.readonly.len());
        let callees = ctx.func.dfg.ext_funcs.keys();
        for name in callees.filter_map(|callee| Callee::of(&ctx.func, callee)) {
            options.pure.extend(self.pure.get(&name).cloned());
            options.readonly.extend(self.readonly.get(&name).cloned());
        }
        let outcome = self.run_pass(ctx, ctrl_plane);
        let options = self.gvn.options_mut();
        options.pure.truncate(stated.0);
        options.readonly.truncate(stated.1);
        outcome
    }

    #[expect(clippy::result_large_err, reason = "the error is cranelift-module's")]
    fn run_pass(&mut self, ctx: &mut Context, ctrl_plane: &mut ControlPlane) -> ModuleResult<()> {
        let inner = self.inner.isa();
        ctx.verify_if(inner)?;
        let flags = inner.flags();
        if flags.opt_level() != OptLevel::None || flags.enable_nan_canonicalization() {
            self.gvn.run(&mut ctx.func)?;
            // The compile verifies these against the function, if they were computed.
            ctx.cfg.clear();
            ctx.domtree.clear();
            return Ok(());
        }
        let isa = match &mut self.optimizing {
            Some(isa) => isa,
            empty => empty.insert(at_speed(self.requested.as_deref().unwrap_or(inner))?),
        };
        Ok(self.gvn.prepare(ctx, &**isa, ctrl_plane)?)
    }
}

/// `isa` at `opt_level=speed`.
#[expect(clippy::result_large_err, reason = "the error is cranelift-module's")]
fn at_speed(isa: &dyn TargetIsa) -> ModuleResult<OwnedTargetIsa> {
    let mut flags = settings::builder();
    for flag in isa.flags().iter() {
        flags.set(flag.name, &flag.value_string())?;
    }
    flags.set("opt_level", "speed")?;
    Ok(isa::Builder::from_target_isa(isa).finish(settings::Flags::new(flags))?)
}

impl<M> Deref for GvnModule<M> {
    type Target = M;

    fn deref(&self) -> &M {
        &self.inner
    }
}

impl<M> DerefMut for GvnModule<M> {
    fn deref_mut(&mut self) -> &mut M {
        &mut self.inner
    }
}

/// Methods with a default are passed on too, since the inner module may override them.
impl<M: Module> Module for GvnModule<M> {
    fn define_function(&mut self, func: FuncId, ctx: &mut Context) -> ModuleResult<()> {
        self.optimize(ctx, &mut ControlPlane::default())?;
        self.inner.define_function(func, ctx)
    }

    fn define_function_with_control_plane(
        &mut self,
        func: FuncId,
        ctx: &mut Context,
        ctrl_plane: &mut ControlPlane,
    ) -> ModuleResult<()> {
        self.optimize(ctx, ctrl_plane)?;
        (self.inner).define_function_with_control_plane(func, ctx, ctrl_plane)
    }

    fn isa(&self) -> &dyn TargetIsa {
        self.requested.as_deref().unwrap_or(self.inner.isa())
    }

    fn declarations(&self) -> &ModuleDeclarations {
        self.inner.declarations()
    }

    fn get_name(&self, name: &str) -> Option<FuncOrDataId> {
        self.inner.get_name(name)
    }

    fn target_config(&self) -> isa::TargetFrontendConfig {
        self.inner.target_config()
    }

    fn make_context(&self) -> Context {
        self.inner.make_context()
    }

    fn clear_context(&self, ctx: &mut Context) {
        self.inner.clear_context(ctx);
    }

    fn make_signature(&self) -> Signature {
        self.inner.make_signature()
    }

    fn clear_signature(&self, signature: &mut Signature) {
        self.inner.clear_signature(signature);
    }

    fn declare_function(
        &mut self,
        name: &str,
        linkage: Linkage,
        signature: &Signature,
    ) -> ModuleResult<FuncId> {
        self.inner.declare_function(name, linkage, signature)
    }

    fn declare_anonymous_function(&mut self, signature: &Signature) -> ModuleResult<FuncId> {
        self.inner.declare_anonymous_function(signature)
    }

    fn declare_data(
        &mut self,
        name: &str,
        linkage: Linkage,
        writable: bool,
        tls: bool,
    ) -> ModuleResult<DataId> {
        self.inner.declare_data(name, linkage, writable, tls)
    }

    fn declare_anonymous_data(&mut self, writable: bool, tls: bool) -> ModuleResult<DataId> {
        self.inner.declare_anonymous_data(writable, tls)
    }

    fn declare_func_in_func(&mut self, id: FuncId, func: &mut Function) -> FuncRef {
        self.inner.declare_func_in_func(id, func)
    }

    fn declare_data_in_func(&self, id: DataId, func: &mut Function) -> GlobalValue {
        self.inner.declare_data_in_func(id, func)
    }

    fn declare_func_in_data(&self, id: FuncId, data: &mut DataDescription) -> FuncRef {
        self.inner.declare_func_in_data(id, data)
    }

    fn declare_data_in_data(&self, id: DataId, data: &mut DataDescription) -> GlobalValue {
        self.inner.declare_data_in_data(id, data)
    }

    fn define_function_bytes(
        &mut self,
        id: FuncId,
        alignment: u64,
        bytes: &[u8],
        relocs: &[ModuleReloc],
    ) -> ModuleResult<()> {
        (self.inner).define_function_bytes(id, alignment, bytes, relocs)
    }

    fn define_data(&mut self, id: DataId, data: &DataDescription) -> ModuleResult<()> {
        self.inner.define_data(id, data)
    }
}
