//! What the pass tells its caller: counts and remarks.

use crate::names::named_enum;
use std::fmt;
use std::ops::AddAssign;

named_enum! {
    /// A kind of change to a function.
    pub enum Rewrite {
        /// An instruction was folded or simplified.
        Folded = "folded",
        /// An instruction gave way to a dominating equal.
        Redundant = "redundant",
        /// A block parameter always equals one value or another parameter.
        ParamReplaced = "param_replaced",
        /// A branch can take only one of its edges.
        BranchFolded = "branch_folded",
        /// A value follows from the branches and traps before it.
        PathEqual = "path_equal",
        /// A comparison, a select or a carry was decided by path facts.
        Decided = "decided",
        /// A conditional trap can never fire.
        TrapRemoved = "trap_removed",
        /// A load gave way to a value that was stored or loaded before.
        LoadForwarded = "load_forwarded",
        /// A load was forwarded past a store that writes the same value
        /// whenever it writes the same element.
        LoadPastSameValue = "load_past_same_value",
        /// A load gave way to part of another value, or to two narrower ones.
        LoadExtracted = "load_extracted",
        /// A load gave way to a new block parameter.
        LoadJoined = "load_joined",
        /// A load moved out of a loop that does not change what it reads.
        LoadLifted = "load_lifted",
        /// A store wrote what was already there.
        StoreRedundant = "store_redundant",
        /// Nothing could observe a store.
        StoreDead = "store_dead",
        /// An instruction's results were unused.
        DeadInst = "dead_inst",
        /// A block parameter was unused.
        DeadParam = "dead_param",
        /// A block could not be reached.
        DeadBlock = "dead_block",
        /// The end of a block gave way to a copy shared with other blocks.
        TailMerged = "tail_merged",
        /// An instruction that every arm of a branch began with moved above it.
        Hoisted = "hoisted",
        /// A division by a constant became a multiplication.
        DivisionExpanded = "division_expanded",
        /// An edge was sent past a block whose outcome it decides.
        JumpThreaded = "jump_threaded",
        /// A branch was put in a form that needs fewer jumps or moves.
        BranchReshaped = "branch_reshaped",
        /// An instruction was put in a form that the target encodes shorter.
        Respelled = "respelled",
        /// An `i32` index is kept in its extended form alone.
        Widened = "widened",
        /// A value is computed in another block.
        Moved = "moved",
        /// A value is computed once more, where keeping it would cost more.
        Rebuilt = "rebuilt",
        /// Never counted: the pass does not call Cranelift's e-graph.
        EgraphRun = "egraph_run",
        /// A copy, a fill or an access was cut to fit the fields of a stack slot.
        AggregateSplit = "aggregate_split",
        /// A field of a private stack slot became a value.
        SlotPromoted = "slot_promoted",
        /// A load or a copy reads from the source of an earlier copy or fill.
        CopyForwarded = "copy_forwarded",
        /// An unused stack slot takes no room in the frame.
        SlotFreed = "slot_freed",
        /// A stack slot shares the room of one that is never live with it.
        SlotShared = "slot_shared",
        /// An instruction gave way to the equals that the edges into a join bring.
        Joined = "joined",
        /// Neighbouring stores became a wider one.
        StoresPacked = "stores_packed",
    }
}

/// How often each [`Rewrite`] fired. Add them up with `+=`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stats {
    counts: [u64; Rewrite::ALL.len()],
    budget_cuts: u64,
    equivalence_queries: u64,
    equivalence_successes: u64,
}

impl Default for Stats {
    fn default() -> Self {
        Self {
            counts: [0; _],
            budget_cuts: 0,
            equivalence_queries: 0,
            equivalence_successes: 0,
        }
    }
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

    /// How often the single-equivalence algorithm was asked whether two values
    /// would be equal if two others were.
    pub fn equivalence_queries(&self) -> u64 {
        self.equivalence_queries
    }

    /// How many of those queries it answered with yes.
    pub fn equivalence_successes(&self) -> u64 {
        self.equivalence_successes
    }

    pub(crate) fn record_queries(&mut self, (queries, successes): (u64, u64)) {
        self.equivalence_queries += queries;
        self.equivalence_successes += successes;
    }

    pub(crate) fn record(&mut self, rewrite: Rewrite) {
        self.counts[rewrite as usize] += 1;
    }

    pub(crate) fn record_cuts(&mut self, cuts: u64) {
        self.budget_cuts += cuts;
    }
}

impl AddAssign<&Stats> for Stats {
    fn add_assign(&mut self, other: &Stats) {
        for (count, more) in self.counts.iter_mut().zip(other.counts) {
            *count += more;
        }
        self.budget_cuts += other.budget_cuts;
        self.record_queries((other.equivalence_queries, other.equivalence_successes));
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
