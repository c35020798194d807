//! A differential fuzzer: random functions must behave the same after the pass.
//!
//! A seed gives a [`case`]: a function from [`generate`], [`inputs`], options.
//! [`check`] optimizes it, [`evaluate`] runs both versions in a [`world`], and
//! [`outcome`] compares what they did. Some cases also run as [`native`] code.
//! [`shrink`] reduces a failure, and [`campaign`] does all this for many seeds.

pub mod campaign;
pub mod case;
pub mod check;
pub mod evaluate;
pub mod generate;
pub mod inputs;
pub mod jit;
pub mod native;
pub mod outcome;
pub mod shrink;
pub mod world;
