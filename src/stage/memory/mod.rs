//! Everything about loads, stores, copies and stack slots.

mod copies;
pub(crate) mod dead_stores;
mod extract;
pub(crate) mod forward;
pub(crate) mod frame;
pub(crate) mod split;
