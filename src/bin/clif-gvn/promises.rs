//! Finds the promises that are about nothing in the input, and so are misspelt.

use clif_gvn::{BoundPromise, Callee, Options};
use cranelift_codegen::ir::Function;
use std::fmt;

/// One thing that the user has promised.
#[derive(Clone, Copy)]
pub enum Promise<'a> {
    Bound(&'a BoundPromise),
    Pure(&'a Callee),
    ReadOnly(&'a Callee),
}

/// The promises of `options`, always in the same order.
pub fn stated(options: &Options) -> impl Iterator<Item = Promise<'_>> {
    (options.bounds.iter().map(Promise::Bound))
        .chain(options.pure.iter().map(Promise::Pure))
        .chain(options.readonly.iter().map(Promise::ReadOnly))
}

impl Promise<'_> {
    /// Whether `func` declares what the promise is about.
    pub fn matches(self, func: &Function) -> bool {
        match self {
            Self::Bound(bound) => bound.matches(func),
            Self::Pure(name) | Self::ReadOnly(name) => {
                (func.dfg.ext_funcs.keys()).any(|callee| name.matches(func, callee))
            }
        }
    }

    /// The kind of thing that the promise is about.
    pub fn subject(self) -> &'static str {
        match self {
            Self::Bound(_) => "alias region",
            Self::Pure(_) | Self::ReadOnly(_) => "callee",
        }
    }
}

/// The flag that states the promise.
impl fmt::Display for Promise<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bound(bound) => write!(f, "--assume-bound '{bound}'"),
            Self::Pure(name) => write!(f, "--assume-pure '{name}'"),
            Self::ReadOnly(name) => write!(f, "--assume-readonly '{name}'"),
        }
    }
}
