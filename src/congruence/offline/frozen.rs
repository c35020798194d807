//! The word problem, answered in expected time linear in the query, however large the theory.
//!
//! Bahr, "Implementation of a Fast Congruence Closure Algorithm". Once the closure is finished, its
//! signature table maps a label and classes to a class, so a term is classified from the leaves up.
//! A signature that the table lacks gets a new class, which here lasts for one query only.
//!
//! From `f(a) = a` the table is `a → 0`, `f(0) → 0`. Then `g(f(f(a)))` and `g(a)` both read `g(0)`.

use super::closure::Closure;
use crate::congruence::ids::Node;
use crate::congruence::signature::{Key, Kind};
use crate::congruence::terms::Terms;
use rustc_hash::FxHashMap;

/// A fixed set of equations, ready for any number of queries from any number of threads.
///
/// ```
/// use clif_gvn::congruence::{FrozenClosure, Terms};
///
/// let mut terms = Terms::default();
/// let equation = (terms.parse("f(a)")?, terms.parse("a")?);
/// let theory = FrozenClosure::new(&terms, &[equation]);
///
/// let (long, short) = (terms.parse("g(f(f(a)))")?, terms.parse("g(a)")?);
/// assert!(theory.are_equal(&terms, long, short));
/// # Ok::<(), clif_gvn::congruence::ParseError>(())
/// ```
#[derive(Clone, Debug)]
pub struct FrozenClosure {
    table: FxHashMap<Key, Node>,
    /// The classes in the table are numbered below this.
    limit: usize,
}

impl FrozenClosure {
    /// Closes `equations`, at the cost of a [`Closure`] over all of `terms`.
    pub fn new(terms: &Terms, equations: &[(Node, Node)]) -> Self {
        let graph = terms.graph();
        let mut closure = Closure::default();
        let classes = closure.run(graph, equations);
        let mut table = FxHashMap::default();
        let mut below = Vec::new();
        for node in graph.nodes() {
            below.clear();
            below.extend(graph.successors(node).iter().map(|&s| classes.find(s)));
            table.insert(key(terms, node, &below), classes.find(node));
        }
        let limit = graph.len();
        Self { table, limit }
    }

    /// Whether `a = b` follows from the equations. `terms` must be the builder that
    /// [`new`](Self::new) was given, or a clone of it, and may have grown since.
    pub fn are_equal(&self, terms: &Terms, a: Node, b: Node) -> bool {
        let mut unknown = FxHashMap::default();
        let mut memo = FxHashMap::default();
        let [a, b] = [a, b].map(|term| {
            terms.fold(term, &mut memo, |node, classes| {
                let key = key(terms, node, classes);
                let fresh = Node::at(self.limit + unknown.len());
                let known = self.table.get(&key).copied();
                known.unwrap_or_else(|| *unknown.entry(key).or_insert(fresh))
            })
        });
        a == b
    }
}

/// The signature of `node`, given the classes of its successors. A variable is its own key.
fn key(terms: &Terms, node: Node, classes: &[Node]) -> Key {
    let signature = terms.graph().signature(node);
    match signature.head.kind() {
        Kind::Variable => (signature.head, [node][..].into()),
        _ => signature.with(classes).key(|class| class),
    }
}
