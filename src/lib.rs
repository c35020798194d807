//! Global value numbering for Cranelift IR, for machine code that is
//! smaller than at `opt_level=speed`.
//!
//! [`Gvn::compile`] stands in for `Context::compile`:
//!
//! ```
//! use clif_gvn::Gvn;
//! use cranelift_codegen::{CodegenResult, Context, isa::TargetIsa};
//!
//! fn compile(gvn: &mut Gvn, ctx: &mut Context, isa: &dyn TargetIsa) -> CodegenResult<Vec<u8>> {
//!     let code = gvn.compile(ctx, isa, &mut Default::default()).map_err(|error| error.inner)?;
//!     Ok(code.code_buffer().to_vec())
//! }
//! ```
//!
//! | To | Use |
//! |---|---|
//! | Compile a function | [`Gvn::compile`] |
//! | Rewrite IR, for no particular target | [`optimize`] or [`Gvn::run`] |
//! | Add the pass to a `cranelift_module::Module` | `GvnModule`, with the feature `jit`, `object` or `module` |
//! | Choose a goal, make a promise, turn the pass off or bisect | [`Options`] |
//! | See what was done | [`Stats`] and [`Remark`] |
//! | Use the algorithms without Cranelift IR | [`congruence`] |
//!
//! After the pass a function returns the same values, makes the same calls in
//! the same order, raises the same trap code and leaves the same memory behind.

mod algebra;
mod analysis;
mod audit;
mod backend;
mod budget;
pub mod congruence;
mod editor;
mod ir;
mod journal;
#[cfg(feature = "module")]
mod module;
mod names;
mod options;
mod pipeline;
mod release;
mod report;
mod stage;
mod stages;
mod tables;

#[cfg(feature = "module")]
pub use module::{GvnModule, ModuleTotals};
pub use options::{BoundPromise, Callee, Goal, Options, ParseOptionError, Stage};
pub use pipeline::{Gvn, optimize};
pub use report::{Remark, Rewrite, Stats};
