//! Global value numbering for Cranelift IR.

pub mod congruence;
mod names;
mod options;
mod pipeline;
mod report;

pub use options::{BoundPromise, Goal, Options, ParseOptionError, Stage};
pub use pipeline::{Gvn, optimize};
pub use report::{Remark, Rewrite, Stats};
