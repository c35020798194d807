//! The stages that shape a function for one back end. Only the pipeline runs
//! them, because an e-graph that came afterwards would undo them.

pub(crate) mod branches;
pub(crate) mod place;
pub(crate) mod tune;
pub(crate) mod workarounds;
