//! The stages that edit a function, and the editor that they share.

pub(crate) mod branches;
pub(crate) mod dead_stores;
pub(crate) mod editor;
pub(crate) mod egraph;
mod extract;
pub(crate) mod fold;
mod forward;
pub(crate) mod hoist;
pub(crate) mod lift;
pub(crate) mod merge;
pub(crate) mod params;
pub(crate) mod paths;
pub(crate) mod place;
pub(crate) mod redundant;
pub(crate) mod sweep;
pub(crate) mod thread;
pub(crate) mod tune;
pub(crate) mod workarounds;
