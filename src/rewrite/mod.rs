//! The stages that edit a function, and the editor that they share.

pub(crate) mod dead_stores;
pub(crate) mod editor;
pub(crate) mod fold;
mod forward;
pub(crate) mod params;
pub(crate) mod paths;
pub(crate) mod redundant;
pub(crate) mod sweep;
