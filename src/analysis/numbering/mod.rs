//! Value numbering.
//!
//! Three engines find equal values, each where the others cannot.
//!
//! | Engine | Sees through | Cost |
//! |---|---|---|
//! | [`partition`] | operators and unchanged memory | linear |
//! | [`optimistic`] | parameters, loops and dead edges too | a few rounds for each loop |
//! | `facts::Equalities` | what branches and traps have shown | bounded for each fact |
//!
//! All three read instructions as [`terms`], and pick [`leaders`] in one way.

pub(crate) mod leaders;
pub(crate) mod optimistic;
pub(crate) mod partition;
pub(crate) mod terms;
