//! Global value numbering for Cranelift IR.

mod analysis;
mod budget;
pub mod congruence;
mod ir;
mod journal;
#[cfg(feature = "module")]
mod module;
mod names;
mod options;
mod pipeline;
mod report;
mod rewrite;
mod stages;
mod tables;
mod verify;

#[cfg(feature = "module")]
pub use module::GvnModule;
pub use options::{BoundPromise, Goal, Options, ParseOptionError, Stage};
pub use pipeline::{Gvn, optimize};
pub use report::{Remark, Rewrite, Stats};
