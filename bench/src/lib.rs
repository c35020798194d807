//! What the benchmarks share.

pub mod cache;
pub mod child;
pub mod corpus;
pub mod figures;
pub mod front_end;
pub mod host;
pub mod instructions;
pub mod memory;
pub mod sizes;
pub mod table;
pub mod target;
pub mod translate;
