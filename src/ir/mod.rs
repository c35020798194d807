//! What an instruction means: its signature, effects, address and algebra.

pub(crate) mod access;
pub(crate) mod address;
pub(crate) mod callees;
pub(crate) mod control;
pub(crate) mod division;
pub(crate) mod effect;
pub(crate) mod evaluate;
pub(crate) mod expr;
pub(crate) mod lowering;
pub(crate) mod range;
pub(crate) mod signature;
pub(crate) mod survey;
pub(crate) mod target;
pub(crate) mod width;
