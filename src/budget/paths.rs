//! Limits on following paths: facts, threading and hoisting.

/// Parts of one condition that are learned from or decided.
pub(crate) const CONDITION_PARTS: usize = 12;
/// Closure steps spent on asserting one equality.
pub(crate) const MERGE_STEPS: usize = 256;
/// Closure steps spent on seeking one contradiction.
pub(crate) const CONTRADICTION_STEPS: usize = 32;
/// Order facts followed in one proof.
pub(crate) const ORDER_STEPS: usize = 24;
/// Order facts followed downward, to compare a value with a constant.
pub(crate) const FLOOR_STEPS: usize = 4;
/// Back edges of a loop that is searched for counters, or for loads to lift.
pub(crate) const LOOP_BACK_EDGES: usize = 4;

/// Instructions after the start, a rewrite or a check for which the pipeline follows facts.
pub(crate) const ATTENTION: u32 = 64;

/// Nodes in one single-equivalence query.
pub(crate) const EQUIVALENCE_NODES: usize = 48;
/// Levels of operands in which such a query looks for its indices.
pub(crate) const HYPOTHESIS_DEPTH: u32 = 4;

/// Edges into the largest join at which facts and values meet.
pub(crate) const JOIN_EDGES: usize = 4;
/// Instructions after a check that are searched for a stricter one.
pub(crate) const CHECK_WINDOW: usize = 32;
/// Earlier members of a class that are tried for each edge into a join.
pub(crate) const JOIN_MEMBERS: usize = 6;
/// Dominators of a block that are searched for that join.
pub(crate) const JOIN_DOMINATORS: usize = 4;

/// Instructions at the start of each arm that are compared with the other's.
pub(crate) const HOIST_WINDOW: usize = 12;

/// Dominators of an edge that are searched for the tests on the way to it.
pub(crate) const TRAIL_BLOCKS: usize = 8;
/// Instructions in those that are searched for conditional traps.
pub(crate) const TRAIL_INSTS: usize = 48;

/// Passes over the function in one run of threading.
pub(crate) const THREAD_ROUNDS: usize = 4;
/// Instructions in the longest block that an edge is sent past.
pub(crate) const THREAD_INSTS: usize = 20;
/// Levels of operands that are evaluated for one edge.
pub(crate) const PASSAGE_DEPTH: u32 = 4;
/// Uses and edges visited, per instruction of the function, to repair SSA in one pass.
pub(crate) const CONFINING_STEPS_PER_INST: usize = 8;

// Thresholds of profit, from measurement.

/// Bytes that may be copied for each edge that is threaded.
pub(crate) const BYTES_SAVED_BY_THREADING: i64 = 4;
/// Instructions in the longest arm that gives way to a `select`.
pub(crate) const SELECT_ARM_INSTS: usize = 3;
/// Those of both arms together, but for constants.
pub(crate) const SELECT_WORK: usize = 2;
/// Runs of equal entries in the largest `br_table` that becomes comparisons.
pub(crate) const TABLE_RUNS_FOR_SPEED: usize = 5;
pub(crate) const TABLE_RUNS_FOR_SIZE: usize = 8;
