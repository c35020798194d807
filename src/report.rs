//! What the pass tells its caller: counts and remarks.

use crate::names::named_enum;
use std::fmt;
use std::ops::AddAssign;

named_enum! {
    /// A kind of change to a function.
    pub enum Rewrite {
        /// An instruction gave way to a dominating equal.
        Redundant = "redundant",
        /// An instruction was folded or simplified.
        Folded = "folded",
    }
}

/// How often each [`Rewrite`] fired. Add them up with `+=`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Stats {
    counts: [u64; Rewrite::ALL.len()],
    budget_cuts: u64,
}

impl Stats {
    /// How often `rewrite` fired.
    pub fn count(&self, rewrite: Rewrite) -> u64 {
        self.counts[rewrite as usize]
    }

    /// Every kind of rewrite with its count.
    pub fn iter(&self) -> impl Iterator<Item = (Rewrite, u64)> + '_ {
        Rewrite::ALL.iter().copied().zip(self.counts)
    }

    /// The number of rewrites of all kinds.
    pub fn total(&self) -> u64 {
        self.counts.iter().sum()
    }

    /// How many searches ran out of budget. Each may have cost an
    /// optimization, never correctness.
    pub fn budget_cuts(&self) -> u64 {
        self.budget_cuts
    }
}

impl AddAssign<&Stats> for Stats {
    fn add_assign(&mut self, other: &Stats) {
        for (count, more) in self.counts.iter_mut().zip(other.counts) {
            *count += more;
        }
        self.budget_cuts += other.budget_cuts;
    }
}

/// A map from each rewrite's name to its count, then `budget_cuts`.
#[cfg(feature = "serde")]
impl serde::Serialize for Stats {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let counts = self.iter().map(|(rewrite, count)| (rewrite.name(), count));
        serializer.collect_map(counts.chain([("budget_cuts", self.budget_cuts)]))
    }
}

/// Why something was rewritten, or why it had to stay.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Remark {
    /// What was done, or `None` if the instruction had to stay.
    pub rewrite: Option<Rewrite>,
    /// The instruction as it read before the rewrite.
    pub instruction: String,
    /// The bits of the instruction's source location, if it has one.
    pub srcloc: Option<u32>,
    /// What replaced the instruction, and why.
    pub message: String,
}

impl fmt::Display for Remark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(srcloc) = self.srcloc {
            write!(f, "@{srcloc:04x} ")?;
        }
        let kind = self.rewrite.map_or("kept", Rewrite::name);
        write!(f, "[{kind}] `{}`: {}", self.instruction, self.message)
    }
}
