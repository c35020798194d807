//! What is known of a function. Nothing here edits it.

pub(crate) mod components;
pub(crate) mod equivalence;
pub(crate) mod facts;
pub(crate) mod flow;
pub(crate) mod inputs;
pub(crate) mod loops;
pub(crate) mod memory;
pub(crate) mod numbering;
pub(crate) mod tails;
pub(crate) mod template;
pub(crate) mod uses;
