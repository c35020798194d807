//! Global value numbering for Cranelift IR.

mod analysis;
mod budget;
pub mod congruence;
mod ir;
mod journal;
mod names;
mod options;
mod pipeline;
mod report;
mod rewrite;
mod stages;
mod tables;

pub use options::{BoundPromise, Goal, Options, ParseOptionError, Stage};
pub use pipeline::{Gvn, optimize};
pub use report::{Remark, Rewrite, Stats};
