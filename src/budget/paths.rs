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
/// Dominators searched for the test that bounds a counter.
pub(crate) const COUNTER_DOMINATORS: usize = 8;
/// Back edges of a loop that is searched for counters, or for loads to lift.
pub(crate) const LOOP_BACK_EDGES: usize = 4;

/// Nodes in one single-equivalence query.
pub(crate) const EQUIVALENCE_NODES: usize = 48;

/// Instructions at the start of each arm that are compared with the other's.
pub(crate) const HOIST_WINDOW: usize = 12;
