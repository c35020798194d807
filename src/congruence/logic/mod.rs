//! Decision procedures for the quantifier-free theories of equality and of lists.

mod cdcl;
mod literal;
mod satisfy;
mod solver;

pub use literal::{Literal, MisplacedOperator};
pub use satisfy::Model;
pub use solver::Solver;
