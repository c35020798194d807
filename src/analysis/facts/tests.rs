//! The order-fact rules against brute force on 8-bit values.
//!
//! Each test also asserts that a fair share of its questions get an answer,
//! since a rule that knows nothing is never wrong.

mod comparisons;
mod counters;
mod model;
mod ranges;
