//! A differential fuzzer: random functions must behave the same after the pass.
//!
//! A seed gives a [`case`]: a function that [`generate`] makes of [`forms`] and
//! idioms, its [`inputs`], options, and one of the [`targets`].
//! [`check`] optimizes it, [`evaluate`] runs both versions in a [`world`], and
//! [`outcome`] compares what they did. Some cases also run as [`native`] code.
//! Flags keep their [`promises`].
//! [`shrink`] reduces a failure, and [`campaign`] does all this for many seeds.

pub mod campaign;
pub mod case;
pub mod check;
pub mod evaluate;
pub mod forms;
pub mod generate;
pub mod inputs;
pub mod jit;
pub mod native;
pub mod outcome;
pub mod promises;
pub mod shrink;
pub mod targets;
pub mod world;
