//! Sets of equal terms, and simplification by axioms with variables.

mod axioms;
mod bottom_up;
mod collection;
mod goal;
mod smallest;

pub use axioms::Axioms;
pub use bottom_up::OverBudget;
pub use collection::Collection;
pub use smallest::SmallestTerms;
