//! What memory holds, and who can see it.

pub(crate) mod clobbers;
pub(crate) mod events;
pub(crate) mod lanes;
pub(crate) mod observers;
pub(crate) mod overlap;
pub(crate) mod recent;
pub(crate) mod search;
pub(crate) mod shape;
pub(crate) mod slots;
