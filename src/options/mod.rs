//! What a caller can choose.

mod callee;
mod text;

pub use callee::Callee;
pub(crate) use callee::CalleePromise;

use crate::names::named_enum;
use cranelift_codegen::ir::Function;
use std::fmt;
use std::str::FromStr;

named_enum! {
    /// What the pass aims for.
    #[derive(Default)]
    pub enum Goal {
        /// Smaller code at no cost in run time. Every surviving trap and call
        /// keeps its source location.
        #[default]
        Speed = "speed",
        /// The smallest code. Equal code on different paths is shared, so a
        /// backtrace may name any one of the places that were merged.
        Size = "size",
    }
}

named_enum! {
    /// A part of the pipeline that can be turned off.
    pub enum Stage {
        /// Accepted, and without effect: Cranelift's e-graph is not part of the pipeline.
        Egraph = "egraph",
        /// Constant folding and algebra.
        Fold = "fold",
        /// Value numbering by Partition.
        Number = "number",
        /// Optimistic numbering of block parameters and edges.
        Optimistic = "optimistic",
        /// Equalities and order facts from branches and traps.
        Facts = "facts",
        /// Forwarding to loads, and removal of needless stores.
        Memory = "memory",
        /// Removal of unused instructions and block parameters.
        Sweep = "sweep",
        /// Jump threading.
        Thread = "thread",
        /// Hoisting of what every arm of a branch computes first.
        Hoist = "hoist",
        /// Sharing of equal blocks and tails. Under [`Goal::Speed`], only of returns.
        Merge = "merge",
        /// Branches shaped for the back end's block order.
        Branches = "branches",
        /// Instructions respelled for the target.
        Tune = "tune",
        /// The choice of where each value is computed or loaded.
        Place = "place",
    }
}

impl FromStr for Goal {
    type Err = ParseOptionError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        parse_name("goal", Self::ALL, text)
    }
}

impl FromStr for Stage {
    type Err = ParseOptionError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        parse_name("stage", Self::ALL, text)
    }
}

fn parse_name<T: Copy + ToString>(
    what: &str,
    all: &[T],
    text: &str,
) -> Result<T, ParseOptionError> {
    let names: Vec<String> = all.iter().map(T::to_string).collect();
    match names.iter().position(|name| name == text) {
        Some(index) => Ok(all[index]),
        None => Err(ParseOptionError(format!(
            "unknown {what} `{text}`; expected one of {}",
            names.join(", ")
        ))),
    }
}

/// The settings of a [`Gvn`](crate::Gvn).
///
/// ```
/// let mut options = clif_gvn::Options::default();
/// options.goal = clif_gvn::Goal::Size;
/// ```
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Turn the pass off. Each entry point then does what stock Cranelift does,
    /// byte for byte.
    pub off: bool,
    /// What the pass aims for.
    pub goal: Goal,
    /// What the embedder promises about alias regions.
    pub bounds: Vec<BoundPromise>,
    /// Callees that the embedder promises are *pure*: the results depend on the
    /// arguments alone, and the callee reads and writes no changeable memory,
    /// never traps or throws, and always returns. A call to one may be removed,
    /// shared or moved. A false promise is a miscompile.
    pub pure: Vec<Callee>,
    /// Callees that the embedder promises are *read-only*: the callee writes no
    /// memory and keeps no pointer, and its results, and whether it traps or
    /// returns, depend only on its arguments and on memory. A repeated call with
    /// memory unchanged gives way to the first, and a call is no barrier to
    /// loads, but an unused one stays. A false promise is a miscompile.
    pub readonly: Vec<Callee>,
    /// Stages that do not run.
    pub disabled: Vec<Stage>,
    /// How many more rewrites are allowed, for bisecting. It is spent across
    /// all the functions that one context handles.
    pub fuel: Option<u64>,
    /// Run Cranelift's verifier on the input and after each stage.
    pub verify: bool,
    /// Record a [`Remark`](crate::Remark) for each rewrite.
    pub explain: bool,
}

/// A promise that every location in an alias region holds an unsigned value
/// that is at least some minimum and never decreases.
///
/// The pass removes bounds checks on the strength of it, so a false promise
/// is a miscompile.
///
/// ```
/// use clif_gvn::BoundPromise;
/// let promise: BoundPromise = "VMMemoryDefinition+0x8>=65536".parse().unwrap();
/// assert_eq!(promise, BoundPromise::new("VMMemoryDefinition+0x8", 65536));
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BoundPromise {
    /// The region's whole description.
    pub region: String,
    /// The least value that a location in the region ever holds.
    pub at_least: u64,
}

impl BoundPromise {
    /// A promise about the regions whose description is `region`.
    pub fn new(region: impl Into<String>, at_least: u64) -> Self {
        let region = region.into();
        Self { region, at_least }
    }

    /// Whether `func` declares a region that this promise is about.
    pub fn matches(&self, func: &Function) -> bool {
        let mut regions = func.dfg.alias_regions.iter();
        regions.any(|(_, data)| data.description == self.region)
    }
}

impl FromStr for BoundPromise {
    type Err = ParseOptionError;

    /// Reads `DESCRIPTION>=N`, with `N` in decimal or `0x` hexadecimal.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (region, number) = text
            .rsplit_once(">=")
            .map(|(region, number)| (region.trim(), number.trim()))
            .filter(|(region, _)| !region.is_empty())
            .ok_or_else(|| ParseOptionError(format!("expected DESCRIPTION>=N, found `{text}`")))?;
        let at_least = match number.strip_prefix("0x") {
            Some(digits) => u64::from_str_radix(digits, 16),
            None => number.parse(),
        }
        .map_err(|_| ParseOptionError(format!("`{number}` is not an unsigned 64-bit number")))?;
        Ok(Self::new(region, at_least))
    }
}

impl fmt::Display for BoundPromise {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}>={}", self.region, self.at_least)
    }
}

/// Text that spells no [`Options`], [`Goal`], [`Stage`], [`BoundPromise`] or [`Callee`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ParseOptionError(String);

impl fmt::Display for ParseOptionError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for ParseOptionError {}
