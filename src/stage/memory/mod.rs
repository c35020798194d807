//! Forwarding to loads, and removal of needless stores.

pub(crate) mod dead_stores;
mod extract;
pub(crate) mod forward;
