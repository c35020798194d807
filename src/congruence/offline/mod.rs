//! The algorithms that see the whole graph and every equation at once.

mod acyclic;
mod classes;
mod closure;
mod frozen;
mod join;
mod partition;
mod single;
mod splitter;
mod unify;

pub use acyclic::AcyclicClosure;
pub use classes::Classes;
pub use closure::Closure;
pub use frozen::FrozenClosure;
pub use join::Schema;
pub use partition::Partition;
pub use single::SingleEquivalence;
pub use unify::{NoUnifier, Unifier, unify, unify_cyclic};
