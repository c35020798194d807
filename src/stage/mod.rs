//! The stages that hold for any target, each named as `--disable` names it.

mod attention;
pub(crate) mod facts;
pub(crate) mod fold;
pub(crate) mod hoist;
pub(crate) mod memory;
pub(crate) mod merge;
pub(crate) mod number;
pub(crate) mod optimistic;
pub(crate) mod sweep;
pub(crate) mod thread;
pub(crate) mod walk;
