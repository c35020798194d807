//! Congruence closure over plain labelled graphs: what follows from equations between terms.
//!
//! Nothing here knows about Cranelift IR. Every algorithm reads a [`Graph`], which [`Terms`] can
//! build from names or from text. None recurses on its input, and all are deterministic.
//!
//! | To find | Use |
//! |---|---|
//! | Common subexpressions | [`Partition`] |
//! | What one equation implies | [`SingleEquivalence`] |
//! | What many equations imply | [`Closure`], or [`AcyclicClosure`] if they make no cycle |
//! | The same, for terms that come later | [`FrozenClosure`] |
//! | What equalities and inequalities imply as they arrive, with undo | [`OnlineClosure`] |
//! | The same, with explanations, lists, and `and`, `or` and `not` | [`Solver`] |
//! | A substitution that makes terms identical | [`unify`] |
//! | All terms equal to a term, and the smallest | [`Collection`], [`Axioms`] |
//! | Whether a database decomposition is lossless | [`Schema`] |
//!
//! ```
//! use clif_gvn::congruence::{Closure, Terms};
//!
//! let mut terms = Terms::default();
//! let a = terms.parse("a")?;
//! let once = terms.parse("f(a)")?;
//! let thrice = terms.parse("f(f(f(a)))")?;
//! let five_times = terms.parse("f(f(f(f(f(a)))))")?;
//!
//! let mut closure = Closure::default();
//! let classes = closure.run(terms.graph(), &[(thrice, a), (five_times, a)]);
//! assert!(classes.same(once, a));
//! # Ok::<(), clif_gvn::congruence::ParseError>(())
//! ```

mod equational;
mod graph;
mod ids;
mod logic;
mod offline;
mod online;
mod rings;
mod signature;
mod table;
mod terms;
mod worklist;

pub use equational::{Axioms, Collection, OverBudget, SmallestTerms};
pub use graph::{Cycle, Graph};
pub use ids::{Label, Node};
pub use logic::{Literal, MisplacedOperator, Model, Solver};
pub use offline::{
    AcyclicClosure, Classes, Closure, FrozenClosure, NoUnifier, Partition, Schema,
    SingleEquivalence, Unifier, unify, unify_cyclic,
};
pub use online::{Inconsistent, Mark, OnlineClosure, Refused};
pub use terms::{ParseError, Terms};
