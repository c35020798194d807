//! What is known of a function. Nothing here edits it.

pub(crate) mod facts;
pub(crate) mod flow;
pub(crate) mod inputs;
pub(crate) mod memory;
pub(crate) mod numbering;
pub(crate) mod optimistic;
pub(crate) mod speculation;
