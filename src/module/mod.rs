//! Adds the pass to any `cranelift_module::Module`.

#![expect(clippy::result_large_err, reason = "the error is cranelift-module's")]

mod define;
mod forward;
mod totals;

pub use totals::ModuleTotals;

use crate::{Callee, Gvn, Options};
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_entity::EntitySet;
use cranelift_module::{FuncId, Module, ModuleResult};
use rustc_hash::FxHashSet;
use std::ops::{Deref, DerefMut};

/// A [`Module`] that runs the pass on each function that it defines.
///
/// | Instead of | Write | Feature |
/// |---|---|---|
/// | `JITModule::new(builder)` | `GvnModule::jit(builder)` | `jit` |
/// | `ObjectModule::new(ObjectBuilder::new(isa, name, names)?)` | `GvnModule::object(isa, name, names)?` | `object` |
/// | any module that you build from an ISA | [`GvnModule::with_isa`] | `module` |
/// | a module that you are given | [`GvnModule::new`] | `module` |
///
/// # Passing it on
///
/// It dereferences to the inner module, so that module's own methods still
/// work. So does passing `&mut module` to a function that takes
/// `&mut JITModule`, but **what that function defines bypasses the pass**.
/// Take `&mut impl Module` instead. [`ModuleTotals::bypassed`] counts such functions.
pub struct GvnModule<M> {
    inner: M,
    kind: Inner,
    gvn: Gvn,
    /// The ISA that the caller asked for, if the inner module has another.
    requested: Option<OwnedTargetIsa>,
    /// The ISA for the pipeline, made when first needed.
    optimizing: Option<OwnedTargetIsa>,
    pure: FxHashSet<Callee>,
    readonly: FxHashSet<Callee>,
    defined: EntitySet<FuncId>,
    totals: ModuleTotals,
}

/// What is known of the inner module.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Inner {
    /// It may keep anything from a compile.
    Unknown,
    /// It keeps no unwind info, so finished bytes lose nothing but exception tables.
    #[cfg_attr(not(any(feature = "jit", feature = "object")), allow(dead_code))]
    TakesBytes,
}

#[cfg(feature = "jit")]
impl GvnModule<cranelift_jit::JITModule> {
    /// Stands in for `JITModule::new`, and runs the whole pipeline at any `opt_level`.
    ///
    /// ```
    /// use clif_gvn::GvnModule;
    /// use cranelift_jit::JITBuilder;
    ///
    /// let names = cranelift_module::default_libcall_names();
    /// let builder = JITBuilder::with_flags(&[("opt_level", "speed")], names)?;
    /// let mut module = GvnModule::jit(builder);
    /// // Declare and define functions as before.
    /// module.finalize_definitions()?;
    /// assert!(module.runs_whole_pipeline());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// The JIT keeps the handlers only of code that it compiles itself. So
    /// above `opt_level=none` a function with `try_call` gets the pass alone,
    /// with a warning. [`GvnModule::with_isa`] has no such limit.
    pub fn jit(builder: cranelift_jit::JITBuilder) -> Self {
        Self {
            kind: Inner::TakesBytes,
            ..Self::new(cranelift_jit::JITModule::new(builder))
        }
    }
}

#[cfg(feature = "object")]
impl GvnModule<cranelift_object::ObjectModule> {
    /// Takes the arguments of `ObjectBuilder::new`, and runs the whole pipeline
    /// at any `opt_level`. To change the builder's settings, use [`GvnModule::with_isa`].
    ///
    /// ```
    /// # use cranelift_codegen::settings;
    /// # let isa = cranelift_native::builder()?.finish(settings::Flags::new(settings::builder()))?;
    /// let names = cranelift_module::default_libcall_names();
    /// let module = clif_gvn::GvnModule::object(isa, "program", names)?;
    /// // Declare and define functions as before.
    /// let bytes = module.finish().emit()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Those of `ObjectBuilder::new`.
    pub fn object(
        isa: OwnedTargetIsa,
        name: impl Into<Vec<u8>>,
        libcall_names: Box<dyn Fn(cranelift_codegen::ir::LibCall) -> String + Send + Sync>,
    ) -> ModuleResult<Self> {
        use cranelift_object::{ObjectBuilder, ObjectModule};
        let builder = |isa| ObjectBuilder::new(isa, name, libcall_names);
        Ok(Self {
            kind: Inner::TakesBytes,
            ..Self::with_isa(isa, |isa| builder(isa).map(ObjectModule::new))?
        })
    }

    /// `ObjectModule::finish`.
    pub fn finish(self) -> cranelift_object::ObjectProduct {
        self.inner.finish()
    }
}

impl<M: Module> GvnModule<M> {
    /// Wraps a module as it is.
    ///
    /// At `opt_level=none`, Cranelift's default, the whole pipeline runs, and
    /// the code is that of [`Gvn::compile`]. A module at another level, or one
    /// that canonicalizes NaNs, changes the IR after the pass has finished. It
    /// gets the pass alone, which gains far less, and one warning goes to `log`.
    ///
    /// ```
    /// use cranelift_jit::{JITBuilder, JITModule};
    ///
    /// let names = cranelift_module::default_libcall_names();
    /// let builder = JITBuilder::with_flags(&[("opt_level", "speed")], names)?;
    /// let module = clif_gvn::GvnModule::new(JITModule::new(builder));
    /// assert!(!module.runs_whole_pipeline());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn new(inner: M) -> Self {
        Self {
            inner,
            kind: Inner::Unknown,
            gvn: Gvn::default(),
            requested: None,
            optimizing: None,
            pure: FxHashSet::default(),
            readonly: FxHashSet::default(),
            defined: EntitySet::new(),
            totals: ModuleTotals::default(),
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
    ///
    /// # Errors
    ///
    /// Those of `make_inner` and of [`Gvn::back_end`].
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

    /// Turns the pass on or off for the functions defined from now on. Off, they
    /// get stock Cranelift's bytes. It sets [`Options::off`].
    pub fn set_enabled(&mut self, enabled: bool) {
        self.gvn.options_mut().off = !enabled;
    }

    /// Whether the pass is on.
    pub fn is_enabled(&self) -> bool {
        !self.gvn.options().off
    }

    /// Whether functions get the whole pipeline, and not the pass alone or nothing.
    pub fn runs_whole_pipeline(&self) -> bool {
        self.is_enabled()
            && (self.kind == Inner::TakesBytes || !define::rewrites_ir(self.inner.isa()))
    }

    /// Sums over the functions defined so far. It takes a step for each declared function.
    pub fn totals(&self) -> ModuleTotals {
        let declared = self.inner.declarations().get_functions();
        let unseen = declared
            .filter(|(id, decl)| decl.linkage.is_definable() && !self.defined.contains(*id));
        ModuleTotals {
            bypassed: unseen.count() as u64,
            ..self.totals.clone()
        }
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
}

impl<M> Deref for GvnModule<M> {
    type Target = M;

    fn deref(&self) -> &M {
        &self.inner
    }
}

/// A function that is defined through this reference [bypasses the pass](GvnModule#passing-it-on).
impl<M> DerefMut for GvnModule<M> {
    fn deref_mut(&mut self) -> &mut M {
        &mut self.inner
    }
}
